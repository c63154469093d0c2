"""Follows the lidar from sweep to sweep, on a local map of voxels."""
