"""Graph files: g2o, TORO, and the text forms of iSAM and GTSAM."""
