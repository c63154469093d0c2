from collections.abc import Sequence

from loopy_sam_ros.sparse.triangle import Triangle

def solve(triangle: Triangle, variables: Sequence[int]) -> None:
    """Write the exact estimate of these variables into the graph."""

def solve_all(triangle: Triangle) -> None:
    """Write the exact estimate of every variable into the graph."""

def check_factors(triangle: Triangle, start: int) -> float:
    """Solve the variables of the factors from `start` on, and measure their linearization error.

    Returns the largest turn of one of their poses that no sweep has followed yet.
    """

def sweep(triangle: Triangle, metres: float, radians: float) -> int:
    """Solve from the root down, as far as variables have moved by more than the tolerances.

    Measures the linearization error of the factors on the way. Returns the rows visited.
    """
