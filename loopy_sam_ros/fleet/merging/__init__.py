"""Joins saved maps, in three steps: `placing`, `welding`, and `changes` between them."""
