from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.engines.exact.field import Field

class SpanningTree:
    def __init__(self, field: Field) -> None: ...
    def grow(self) -> None:
        """Attach the field's new variables, in constant time each."""
    def on_arrival(self, variable: int) -> Floats:
        """A variable's information matrix as it was when it joined the tree."""
    def propagate(self, extra: Floats | None = None) -> Floats:
        """Every variable's information on the tree, with an extra prior on each if given."""
    def off_tree_messages(self) -> tuple[Ints, Floats]:
        """For each end of each other edge: its variable, and the information that the edge would
        send it from the last `propagate`."""
