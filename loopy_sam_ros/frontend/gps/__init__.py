"""Tying the map to the Earth."""
