from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.graph.store import GraphStore

class Mover:
    """Remembers the graph's values, and moves them from there."""
    def __init__(self, graph: GraphStore) -> None: ...
    def restore(self) -> None: ...
    def move(self, step: Floats, share: float) -> None: ...

def jacobian_rows(graph: GraphStore) -> tuple[Floats, Ints, Ints, Floats]:
    """The weighted Jacobian's entries, columns and row starts, and the residuals."""

def column_owners(graph: GraphStore) -> Ints:
    """The variable of each scalar column."""
