from collections.abc import Sequence

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.geometry.se2 import Pose

class Field:
    """A point scores about 1 on a surface, nothing on unknown ground, and less in free space."""

    def __init__(self, occupancy: Ints, corner: Sequence[float], resolution: float) -> None:
        """From what `Grid.render` gives."""
    @property
    def resolution(self) -> float: ...
    def search(
        self,
        points: Floats,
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
        by `apart` or more, and if `work` look-ups were enough to show that."""
    def judge(self, points: Floats) -> tuple[int, int]:
        """How many lie on surfaces, and how many in free space."""
