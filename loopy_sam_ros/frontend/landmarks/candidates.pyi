from loopy_sam_ros.frontend.landmarks.landmark_map import Landmark, LandmarkMap
from loopy_sam_ros.frontend.landmarks.matcher import Expectation, Matcher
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

def within(landmarks: LandmarkMap, x: float, y: float, radius: float) -> list[Landmark]: ...

class TwinSearch:
    def __init__(
        self, landmarks: list[Landmark], expected: Expectation, matcher: Matcher, floor: float
    ) -> None:
        """`floor` is the variance of a coordinate that no number of sightings averages out."""
    def pair(self, widening: float, blur: float) -> list[tuple[Landmark, Landmark]]:
        """Each landmark in reach that is clearly an older one, with that one."""
