"""Poses and coordinate frames."""
