"""What became of the latest look's sightings, for people to see."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.frontend.sightings import Sightings
from loopy_sam_ros.geometry import se2


class Glance(NamedTuple):
    """It only holds on to what the look made anyway. Nothing changes those afterwards."""

    pose: se2.Pose = se2.IDENTITY
    sightings: Sightings = Sightings()
    matched: Collection[int] = ()  # rows
    waiting: Collection[int] = ()

    def by_verdict(self) -> dict[str, Floats]:
        """The places in the map."""
        points = se2.transform_points(self.pose, self.sightings.points)
        matched, waiting = list(self.matched), list(self.waiting)
        refused = np.ones(len(points), bool)
        refused[matched + waiting] = False
        return {"matched": points[matched], "waiting": points[waiting], "refused": points[refused]}
