from collections.abc import Sequence

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.engines.bounded.atlas import Atlas
from loopy_sam_ros.engines.bounded.live_patch import LivePatch
from loopy_sam_ros.engines.bounded.window import Window
from loopy_sam_ros.geometry.se2 import Pose
from loopy_sam_ros.graph.kinds import Loss
from loopy_sam_ros.graph.store import GraphStore

class Follower(LivePatch):
    next_factor: int  # the first of the graph's that it has not taken in
    def __init__(self, atlas: Atlas, graph: GraphStore, window: Window, loss: Loss) -> None:
        """The atlas is of an earlier state of this graph. First `relocate` to its last pose."""
    def relocate(self, keyframe: int) -> None:
        """Make this pose the one that the next look starts from."""
    def follow(self, most_factors: int) -> bool:
        """Take in the graph's new factors, a keyframe at a time. True if none is left."""
    def look(
        self,
        variable: int,
        motion: Pose,
        weights: Sequence[float],
        landmarks: Sequence[int],
        points: Floats,
        whiteners: Floats,
    ) -> Pose:
        """Add a pose, which is this variable or -1. `weights` is the motion's flat whitener.

        Returns the motion as the landmarks show it."""
    @property
    def largest_turn(self) -> float:
        """How far the map has been bent since its global solve."""
    @property
    def pose(self) -> Pose: ...
    def pose_covariance(self, is_local: bool = ...) -> Floats:
        """In the map, or only against the landmarks in view."""
    def landmarks_in(self, slots: Sequence[int]) -> list[int]: ...
