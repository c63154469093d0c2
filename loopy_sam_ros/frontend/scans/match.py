"""One scan's place in the local map, and what that adds to the odometry."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.frontend.scans.cloud import Cloud
from loopy_sam_ros.frontend.scans.surfels import SurfelMap
from loopy_sam_ros.frontend.sightings import Sightings
from loopy_sam_ros.geometry import se2

TRUNK_MARGIN_M = 0.12
# A scan with fewer points on walls is left to the trunks.
LEAST_WALL_POINTS = 25
PLACED_SIGMAS = np.array([0.02, 0.02, 0.01])
HELD_SIGMA_M = 0.1
# A radian counts as this many metres of travel.
RADIAN_M = 1.0
# The local map drifts by one match's error over this much travel.
DRIFT_M = 0.3
# A single match's error does not add up, so the motion follows the scans by this much more.
FOLLOWING = 30.0
# A match with less than this share of the odometry's information is not worth using.
LEAST_WORTH = 0.5
# The odometry's noise widens so that it is at most this many sigmas from a match.
MOST_SLIP_SIGMAS = 2.0
# Without wheels, this share of the trunks' information counts twice. It keeps the graph whole while
# they are not yet landmarks.
TRUNK_SHARE = 0.02


def travel_of(motion: se2.Pose) -> float:
    return math.hypot(motion[0], motion[1]) + RADIAN_M * abs(motion[2])


def mark_trunks(cloud: Cloud, trunks: Sightings) -> None:
    cloud.mark_trunks(trunks.points, trunks.diameters, TRUNK_MARGIN_M)


def without_negatives(information: Floats) -> Floats:
    values, vectors = np.linalg.eigh(information)
    return np.asarray(vectors * values.clip(min=0.0) @ vectors.swapaxes(-1, -2))


@dataclass
class ScanMatch:
    views: list[Cloud]  # one for each laser, in the base's frame at the middle of the sweep
    cloud: Cloud  # all of them
    pose: se2.Pose  # in the local map
    motion: se2.Pose  # since the match before
    since: float  # the middle stamp of that one
    travel: float
    surfels: SurfelMap
    _information: Floats | None = field(default=None, init=False)

    def settle(self, trunks: Sightings | None = None) -> Floats:
        """Add it to the local map, once. Returns its information as `SurfelMap` gives it."""
        if self._information is None:
            if trunks is not None and len(trunks):
                for cloud in {id(each): each for each in (self.cloud, *self.views)}.values():
                    mark_trunks(cloud, trunks)
            self._information = self.surfels.information(self.cloud, self.pose)
            self.surfels.insert(self.cloud, self.pose, self.travel)
        return self._information

    @cached_property
    def walls(self) -> Floats:
        """Its information but for the trunks."""
        return without_negatives(self.settle()[1])

    @property
    def is_held(self) -> bool:
        """By anything, and at least roughly."""
        spread = np.linalg.inv(without_negatives(self.settle()[0]) + np.eye(3)).diagonal()
        return bool(spread[:2].max() < HELD_SIGMA_M**2)

    @cached_property
    def is_placed(self) -> bool:
        """By walls alone, in every direction."""
        if (self.settle()[1].diagonal() * PLACED_SIGMAS**2).min() < 1:
            return False
        return bool((np.linalg.inv(self.walls + np.eye(3)).diagonal() < PLACED_SIGMAS**2).all())


@dataclass(frozen=True)
class FusedMotion:
    motion: se2.Pose
    drift: Floats  # the covariance that it adds to all that follows, in its own frame
    sigmas: se2.Pose  # of this one motion


def with_wheels(
    wheels: se2.Pose, variances: Floats, motion: se2.Pose, match: ScanMatch
) -> FusedMotion | None:
    """The wheels' motion with the same by the match. None if that adds next to nothing."""
    is_worthless = variances @ match.settle()[1].diagonal() < LEAST_WORTH
    return None if is_worthless else _fuse(wheels, variances, motion, match.walls)


def without_wheels(motion: se2.Pose, match: ScanMatch | None) -> FusedMotion:
    """What no scan holds is known only to its own size."""
    whole, walls = match.settle() if match else np.zeros((2, 3, 3))
    variances = np.full(3, (travel_of(motion) + 0.01) ** 2)
    return _fuse(motion, variances, motion, without_negatives(walls + TRUNK_SHARE * whole))


def _fuse(
    wheels: se2.Pose, variances: Floats, motion: se2.Pose, information: Floats
) -> FusedMotion:
    pull = FOLLOWING * information @ se2.between(wheels, motion)
    for _ in range(2):
        step = np.linalg.solve(np.diag(1 / variances) + FOLLOWING * information, pull)
        variances = np.maximum(variances, (step / MOST_SLIP_SIGMAS) ** 2)
    shares = np.array([DRIFT_M / max(travel_of(motion), 0.01), 0.25])
    drift, own = np.linalg.inv(np.diag(1 / variances) + shares[:, None, None] * information)
    shift = math.sqrt(max(own[0, 0], own[1, 1]))
    fused = se2.compose(wheels, se2.as_pose(step.tolist()))
    return FusedMotion(fused, drift, (shift, shift, math.sqrt(own[2, 2])))
