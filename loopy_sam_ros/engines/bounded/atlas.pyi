from collections.abc import Sequence

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.graph.store import GraphStore

class Atlas:
    def __init__(
        self,
        solved: GraphStore,
        centres: Floats,
        joint: Floats,
        poses: Ints,
        patches: Ints,
        shares: Floats,
    ) -> None:
        """A patch for each anchor, from the anchors' positions and joint covariance.

        Each pose has a row of `patches`: its own anchor, and the one on its other side. It gets its
        share of the covariance between those two as its own.
        """
    def publish_values(self, variables: Sequence[int]) -> None:
        """Write these estimates into the graph."""
    def publish_all(self) -> None: ...
    def marginals(self, variables: Sequence[int]) -> Floats: ...
    def covariance_between(self, earlier: int, later: int) -> Floats:
        """Of the later pose, along the map's axes, if the earlier one is held."""
    def relative_to(
        self, landmarks: Sequence[int], centre: Sequence[float]
    ) -> tuple[Floats, Floats, Ints, Floats]:
        """The fields of `Surroundings`, as seen from the live patch."""
