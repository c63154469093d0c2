"""Folders of cloud files, one for each sweep of a 3D lidar."""
