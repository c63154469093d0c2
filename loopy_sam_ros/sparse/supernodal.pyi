from collections.abc import Sequence

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.graph.store import GraphStore
from loopy_sam_ros.sparse.supernodes import Supernodes

class SupernodalCholesky(Supernodes):
    """A whole graph's linear system. The graph may lose factors afterwards, but gain nothing."""

    def __init__(self, graph: GraphStore, last: Sequence[int] = ...) -> None: ...
    def step(self, damping: float, refactor: bool = ...) -> Floats:
        """The Gauss-Newton step from the graph's values, by scalar column.

        Without `refactor` the last factor serves again, which leads to the same optimum.
        """
    def solve(self, right_side: Floats) -> Floats:
        """The covariance at the last factorization, times a vector by scalar column."""
