"""Variables, factors, noise and robust losses."""
