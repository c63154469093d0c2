"""The engines for a robot: the work of a step is bounded by what is in view."""
