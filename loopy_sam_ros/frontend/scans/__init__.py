"""Whole scans: matching them, closing loops with them, and the occupancy grid."""
