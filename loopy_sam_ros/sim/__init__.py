"""Simulated worlds, with their truth."""
