from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.frontend.scans.cloud import Cloud
from loopy_sam_ros.geometry.se2 import Pose

class SurfelMap:
    def __len__(self) -> int: ...
    def insert(self, cloud: Cloud, pose: Pose, now: float) -> None:
        """`now` is any number that rises from one cloud to the next."""
    def cleaned(self, cloud: Cloud, pose: Pose) -> Cloud:
        """A copy without small things that have not stayed put, and with surfaces smoothed."""
    def forget(self, unsure_before: float, before: float) -> None:
        """Those that were last seen so long ago. The first limit is for ones hardly confirmed."""
    def align(
        self,
        cloud: Cloud,
        start: Pose,
        expected: Pose,
        sigmas: tuple[float, float],
        most_points: int,
    ) -> tuple[Pose, float]:
        """The nearest best pose, and how many points fit there. The prior has sigmas of position
        and of yaw, and heavy tails. Yaws are not wrapped."""
    def information(self, cloud: Cloud, pose: Pose) -> Floats:
        """What the match says of the pose, in its own frame: by all points, and by those that are
        no trunks. Where nothing holds it, an eigenvalue may be slightly negative."""
