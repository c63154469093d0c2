"""Drives over hills, with a laser or a 3D lidar."""
