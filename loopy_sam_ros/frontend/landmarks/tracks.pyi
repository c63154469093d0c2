from collections.abc import Sequence

from loopy_sam_ros.frontend.keyframes import Anchor
from loopy_sam_ros.frontend.landmarks.landmark_map import LandmarkMap
from loopy_sam_ros.frontend.landmarks.matcher import Matcher
from loopy_sam_ros.frontend.sightings import Sightings
from loopy_sam_ros.geometry.se2 import Pose

class Tracker:
    def __init__(self, landmarks: LandmarkMap, matcher: Matcher, needed: int) -> None:
        """A track is confirmed by `needed` sightings at full credit."""
    def clear(self) -> None: ...
    def move(self, stamp: float, motion: Pose) -> None:
        """Carry the tracks into the next look's frame, and end those long unseen."""
    def update(
        self,
        anchor: Anchor,
        stamp: float,
        pose: Pose,
        sightings: Sightings,
        sigmas: Sequence[float],
    ) -> bool:
        """Extend or start a track with each sighting, and map those confirmed. True if any was.

        `sigmas` are those of one look's motion.
        """
