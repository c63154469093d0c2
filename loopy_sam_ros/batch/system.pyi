from collections.abc import Sequence

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.graph.store import GraphStore
from loopy_sam_ros.sparse.triangle import Triangle

class DirectSystem:
    def __init__(self, triangle: Triangle, last: Sequence[int]) -> None:
        """Lay out a fresh triangle, with the variables in `last` eliminated after all others."""
    def step(self, damping: float) -> Floats:
        """Factorize at the graph's values, and return the Gauss-Newton step by scalar column."""

class Mover:
    """Remembers the graph's values, and moves them from there."""
    def __init__(self, graph: GraphStore) -> None: ...
    def restore(self) -> None: ...
    def move(self, step: Floats, share: float) -> None: ...

def jacobian_rows(graph: GraphStore) -> tuple[Floats, Ints, Ints, Floats]:
    """The weighted Jacobian's entries, columns and row starts, and the residuals."""

def column_owners(graph: GraphStore) -> Ints:
    """The variable of each scalar column."""
