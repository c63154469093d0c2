"""Finds a place in the older map, to close a loop or to localize."""
