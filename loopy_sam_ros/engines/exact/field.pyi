from collections.abc import Sequence

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.graph.store import GraphStore

class Field:
    def __init__(self, graph: GraphStore) -> None: ...
    def publish(self, variables: Sequence[int]) -> None:
        """Write the means of these variables into the graph."""
    def publish_all(self) -> None: ...
    def information(self, variables: Sequence[int]) -> Floats:
        """The information matrices of these variables' beliefs."""
