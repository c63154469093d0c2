"""A robot's drive through a world, as the readings that it would publish."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.geometry.se2 import Pose
from loopy_sam_ros.readings import Fix, Odometry, Reading, Scan, Transform
from loopy_sam_ros.sim.receiver import Receiver
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.sensors import Laser, Wheels
from loopy_sam_ros.sim.world import World

START_STAMP = 1_700_000_000.0
SCAN_PHASE = 0.013  # real scans fall between odometry messages
_FIX_PHASE = 0.007
LASER_HEIGHT_M = 0.4
_ANTENNA_HEIGHT = 1.0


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
    gps: Receiver | None = None

    def without_sweep(self) -> Drive:
        """The same drive with a laser that casts all of its beams at once."""
        return replace(self, laser=replace(self.laser, sweeps=False))

    def truth(self) -> tuple[Floats, Floats]:
        """Stamps and true poses of the base, one for each odometry reading."""
        times = np.arange(0.0, self.route.duration, 1 / self.wheels.rate)
        return START_STAMP + times, self.route.at(times)

    def readings(self) -> Iterator[Reading]:
        """The sensors' mounts, then odometry, its TF, scans and fixes in order of time."""
        mounts = [_transform(START_STAMP, "base_link", "laser", self.laser.mount, LASER_HEIGHT_M)]
        streams = [self._odometry(), self._scans()]
        if self.gps is not None:
            antenna = (*self.gps.mount, 0.0)
            mounts.append(_transform(START_STAMP, "base_link", "gps", antenna, _ANTENNA_HEIGHT))
            streams.append(self._fixes(self.gps))
        yield from (replace(mount, static=True) for mount in mounts)
        yield from heapq.merge(*streams, key=lambda reading: reading.stamp)

    def _odometry(self) -> Iterator[Reading]:
        stamps, true_poses = self.truth()
        poses = self.wheels.measure(true_poses, np.random.default_rng([self.seed, 1]))
        for stamp, (x, y, yaw) in zip(stamps.tolist(), poses.tolist(), strict=True):
            yield Odometry(stamp, x, y, yaw, "odom", "base_link")
            yield _transform(stamp, "odom", "base_link", (x, y, yaw))

    def _scans(self) -> Iterator[Reading]:
        laser, rng = self.laser, np.random.default_rng([self.seed, 2])
        # Odometry must follow the last beam.
        end = self.route.duration - 1 / self.wheels.rate - laser.sweep_seconds
        for time in np.arange(SCAN_PHASE, end, 1 / laser.rate).tolist():
            yield Scan(
                START_STAMP + time,
                laser.measure(self.world, self.route, time, rng),
                laser.angle_min,
                laser.angle_increment,
                laser.range_min,
                laser.range_max,
                laser.time_increment,
                frame="laser",
            )

    def _fixes(self, gps: Receiver) -> Iterator[Reading]:
        times = np.arange(_FIX_PHASE, self.route.duration - 1 / self.wheels.rate, 1 / gps.rate)
        poses = self.route.at(times)
        points = gps.measure(poses, np.random.default_rng([self.seed, 3]))
        frame = LocalFrame(*gps.origin)
        for time, point, pose in zip(times.tolist(), points.tolist(), poses.tolist(), strict=True):
            place, has_fix = frame.to_geodetic(*point), gps.sees_sky(*pose[:2])
            yield Fix(START_STAMP + time, *place, gps.altitude, gps.covariance, has_fix, "gps")


def faulty_drive(world: World, route: Route, seed: int) -> Drive:
    """Each seed is another robot, which nobody has calibrated."""
    draw = np.random.default_rng([seed, 7]).uniform
    wheels = Wheels(
        scale=draw(0.97, 1.03),
        turn_scale=draw(0.95, 1.05),
        heading_bias=draw(-0.003, 0.003),
        position_sigma=draw(0.01, 0.04),
        heading_sigma=draw(0.003, 0.012),
        turn_sigma=draw(0.005, 0.03),
    )
    return Drive(world, route, Laser(range_sigma=draw(0.01, 0.03), sweeps=True), wheels, seed)
