"""Solvers for a whole graph at once."""
