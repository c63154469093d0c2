from collections.abc import Iterable, Sequence

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.frontend.moment import Mount
from loopy_sam_ros.geometry.se2 import Pose

def ray_whiteners(rays: Floats, levels: Sequence[float], widening: float) -> Floats:
    """Of points at the ends of these rays, from the four levels of sighting noise."""

def from_detections(
    points: Iterable[Sequence[float]], ids: Iterable[int], diameters: Iterable[float], mount: Mount
) -> Sightings:
    """The points are in the base frame already."""

class Sightings:
    """One row for each thing seen, on the base's ground plane."""

    @property
    def from_scan(self) -> bool: ...
    @property
    def points(self) -> Floats: ...
    @property
    def shares(self) -> list[float]:
        """Each one's place in its scan's list of beams, from 0 to 1."""
    @property
    def skews(self) -> list[complex]:
        """What deskewing would add to each, if the beams are listed in order of time."""
    @property
    def covariances(self) -> Floats: ...
    @property
    def whiteners(self) -> Floats: ...
    @property
    def ids(self) -> list[int]:
        """Negative where unknown."""
    @property
    def diameters(self) -> list[float]:
        """NaN where unknown."""
    def __len__(self) -> int: ...
    def select(self, rows: Iterable[int]) -> Sightings: ...
    def carry_to_base(self, mount: Mount, range_offset: float) -> None:
        """From the sensor's frame, with the offset added to each range."""
    def join(self, others: Sightings, pose: Pose) -> None:
        """Add those of another sensor, seen from this pose nearby, that are not here already."""
    def deskew(self, sweep: Pose, direction: float) -> None:
        """As if all were seen at the middle of the sweep, during which the base moved so."""
    def weigh(self, levels: Sequence[float], widening: float) -> None:
        """Give each its noise, and drop those at an impossible range."""
