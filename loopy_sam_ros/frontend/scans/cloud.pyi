from collections.abc import Sequence

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.frontend.moment import Mount
from loopy_sam_ros.geometry.se2 import Pose
from loopy_sam_ros.readings import Scan

def from_scan(scan: Scan, given_ranges: Floats, mount: Mount, sweep: Pose) -> Cloud:
    """As if all were seen at the middle of the sweep. The base moved by `sweep` from the first
    listed beam to the last. A range of NaN says nothing."""

def unpack(packed: Ints, sensor: Sequence[float]) -> Cloud: ...

class Cloud:
    def __len__(self) -> int: ...
    def pack(self) -> Ints:
        """Three 16-bit numbers for each point, as docs/maps.md gives them."""
    @property
    def sensor(self) -> tuple[float, float]: ...
    @property
    def returns(self) -> Floats: ...
    @property
    def wall_count(self) -> int:
        """The points on surfaces that are no trunks."""
    @property
    def trunk_share(self) -> float:
        """Of the points on surfaces and posts."""
    @property
    def wall_share(self) -> float:
        """Of the returns, those on long surfaces that `drop_restless` has left."""
    @property
    def mean_range(self) -> float: ...
    def moved(self, pose: Pose) -> Cloud: ...
    def extend(self, other: Cloud, pose: Pose) -> None:
        """Add the points of a cloud that has this pose in this one."""
    def thinned(self, spacing: float, farthest: float = ...) -> Cloud:
        """The first point of a surface or a post in each square of this size."""
    def mark_trunks(self, centres: Floats, diameters: Sequence[float], margin: float) -> None: ...
