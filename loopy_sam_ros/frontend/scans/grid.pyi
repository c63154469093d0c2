from loopy_sam_ros.arrays import Ints
from loopy_sam_ros.frontend.scans.cloud import Cloud
from loopy_sam_ros.geometry.se2 import Pose

class Grid:
    def __init__(self, resolution: float) -> None: ...
    @property
    def resolution(self) -> float: ...
    @property
    def cell_count(self) -> int:
        """How many take memory."""
    @property
    def extent(self) -> tuple[int, int, int, int]:
        """The left, bottom, width and height of its tiles, in cells from the origin."""
    def draw(self, cloud: Cloud, pose: Pose, sign: int, with_empty: bool = ...) -> None:
        """A scan counts once in each cell. A sign of -1 takes exactly that back."""
    def render(self, left: int, bottom: int, width: int, height: int, shift: int) -> Ints:
        """Rows from the bottom: -1 unknown, 0 free, 100 occupied. Each holds the highest of
        2 ** shift cells each way; `left` and `bottom` are in the grid's own cells."""
