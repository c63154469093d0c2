"""Incremental solvers."""
