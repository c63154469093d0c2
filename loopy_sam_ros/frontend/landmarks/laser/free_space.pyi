from loopy_sam_ros.frontend.landmarks.landmark_map import Landmark, LandmarkMap
from loopy_sam_ros.frontend.moment import Mount
from loopy_sam_ros.geometry.se2 import Pose
from loopy_sam_ros.readings import Scan

class FreeSpace:
    def __init__(
        self, scan: Scan, sweep: Pose, sectors: bytearray, says_infinity: bool = ...
    ) -> None:
        """`sectors` marks the parts of the circle that have ever given a return, and is updated.
        The others may be masked, so their silence means nothing. A laser that says infinity for
        no return means something else by its other codes, as in REP 117: it is blind there."""
    def missing(
        self,
        landmarks: LandmarkMap,
        chosen: list[Landmark],
        pose: Pose,
        mount: Mount,
        least_beams: float,
        reach: float,
    ) -> list[Landmark]:
        """Those of the chosen that so many beams should have hit, and none did."""
