from collections.abc import Sequence

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.frontend.scans.cloud import Cloud
from loopy_sam_ros.geometry.se2 import Pose

class Field:
    """A point scores about 1 on a surface that faces its way, less than nothing in free space."""

    def __init__(
        self,
        occupancy: Ints,
        corner: Sequence[float],
        resolution: float,
        scans: Sequence[tuple[Cloud, Pose]],
    ) -> None:
        """From some scans, and what `Grid.render` gives for them."""
    @property
    def resolution(self) -> float: ...
    def search(
        self,
        cloud: Cloud,
        free: Floats,
        centre: Pose,
        reach: float,
        turn: float,
        least: float,
        lead: float,
        apart: float,
        work: int,
    ) -> tuple[Pose, float, bool] | None:
        """The best pose within a window, its score, and whether it is unique; None if no score is
        over `least`. It is unique if it leads by this share over every pose that moves the points
        by `apart` or more, and if `work` look-ups were enough to show that.
        Each of the `free` places that lies on a surface counts against a pose."""
    def judge(self, cloud: Cloud, pose: Pose) -> tuple[int, int]:
        """How many lie on surfaces, and how many in free space."""
