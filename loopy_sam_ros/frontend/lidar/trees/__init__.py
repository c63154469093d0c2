"""Finds the ground and the stems, and keeps their inventory."""
