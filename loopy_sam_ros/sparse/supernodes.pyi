from collections.abc import Sequence

from loopy_sam_ros.graph.store import GraphStore

class Supernodes:
    nonzeros: int
    multiplications: float  # in one factorization
    def __init__(self, graph: GraphStore, last: Sequence[int]) -> None:
        """Order the graph as it stands, with the variables in `last` after all others."""
