"""A robot's drive through a world, as the readings that it would publish."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.geometry.se2 import Pose
from loopy_sam_ros.readings import Odometry, Reading, Scan, Transform
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.sensors import Laser, Wheels
from loopy_sam_ros.sim.world import World

START_STAMP = 1_700_000_000.0
_SCAN_PHASE = 0.013  # real scans fall between odometry messages
_LASER_HEIGHT = 0.4


def _transform(stamp: float, parent: str, child: str, pose: Pose, height: float = 0.0) -> Transform:
    x, y, yaw = pose
    q_xyzw = (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
    return Transform(stamp, parent, child, (x, y, height), q_xyzw)


@dataclass(frozen=True)
class Drive:
    """The same fields always give the same readings."""

    world: World
    route: Route
    laser: Laser = field(default_factory=Laser)
    wheels: Wheels = field(default_factory=Wheels)
    seed: int = 0

    def truth(self) -> tuple[Floats, Floats]:
        """Stamps and true poses of the base, one for each odometry reading."""
        times = np.arange(0.0, self.route.duration, 1 / self.wheels.rate)
        return START_STAMP + times, self.route.at(times)

    def readings(self) -> Iterator[Reading]:
        """The laser's mount, then odometry, its TF and scans in order of time."""
        mount = _transform(START_STAMP, "base_link", "laser", self.laser.mount, _LASER_HEIGHT)
        mount.static = True
        yield mount
        yield from heapq.merge(self._odometry(), self._scans(), key=lambda reading: reading.stamp)

    def _odometry(self) -> Iterator[Reading]:
        stamps, true_poses = self.truth()
        poses = self.wheels.measure(true_poses, np.random.default_rng([self.seed, 1]))
        for stamp, (x, y, yaw) in zip(stamps.tolist(), poses.tolist(), strict=True):
            yield Odometry(stamp, x, y, yaw, "odom", "base_link")
            yield _transform(stamp, "odom", "base_link", (x, y, yaw))

    def _scans(self) -> Iterator[Reading]:
        laser, rng = self.laser, np.random.default_rng([self.seed, 2])
        end = self.route.duration - 1 / self.wheels.rate  # odometry must follow the last scan
        times = np.arange(_SCAN_PHASE, end, 1 / laser.rate)
        for time, pose in zip(times.tolist(), self.route.at(times).tolist(), strict=True):
            yield Scan(
                START_STAMP + time,
                laser.measure(self.world, pose, rng),
                laser.angle_min,
                laser.angle_increment,
                laser.range_min,
                laser.range_max,
                frame="laser",
            )
