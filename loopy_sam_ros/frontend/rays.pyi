from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.frontend.frames import Mount
from loopy_sam_ros.geometry.se2 import Pose
from loopy_sam_ros.readings import Scan

def ray_noise(rays: Floats, levels: Floats, widening: float) -> tuple[Floats, Floats]:
    """Whiteners and covariances of the rays' ends, from the four levels of sighting noise."""

class FreeSpace:
    """Where one scan's beams passed."""
    def __init__(self, scan: Scan, sweep: Pose, heard: NDArray[np.uint8]) -> None:
        """`heard` marks the sectors of the circle that have ever given a return, and is updated.
        The others may be masked, so their silence means nothing."""
    def empty_places(
        self,
        places: Floats,
        diameters: Sequence[float],
        pose: Pose,
        mount: Mount,
        least_beams: float,
        reach: float,
    ) -> list[int]:
        """The rows of the trunks, given in the map, that so many beams should have hit."""
