"""Mapping in six degrees of freedom with a 3D lidar."""
