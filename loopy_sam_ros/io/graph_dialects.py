"""What the noise numbers of a row mean, where programs disagree."""

CONVENTIONS = ("auto", "toro", "g2o", "isam", "covariance", "toro-covariance")
