from loopy_sam_ros.frontend.landmarks.landmark_map import Landmark, LandmarkMap
from loopy_sam_ros.frontend.sightings import Sightings
from loopy_sam_ros.geometry.se2 import Pose

def closest(
    landmarks: LandmarkMap,
    sightings: Sightings,
    pose: Pose,
    reach: float,
    radius: float,
    count: int,
) -> list[Landmark]:
    """Up to `count` landmarks within the radius of a sighting, the closest first."""

class TwinFinder:
    def __init__(self, landmarks: LandmarkMap, near: float, far: float) -> None:
        """Twins lie within `near` if they were in use at the same time, and else within `far`."""
    def choose(self, x: float, y: float, reach: float) -> tuple[list[Landmark], list[Landmark]]:
        """The youngest landmarks in reach that may be duplicates, and what they may be of."""
    def penalties(self, queries: list[Landmark], targets: list[Landmark]) -> list[list[float]]:
        """The log likelihood that each pair's diameters lose; infinite if it cannot be one."""
