"""A drive over hills, as the readings that the robot would publish."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.geometry import rigid, se2
from loopy_sam_ros.readings import Imu, Odometry, Reading, Scan, Transform
from loopy_sam_ros.sim.drive import LASER_HEIGHT_M, SCAN_PHASE, START_STAMP, Drive
from loopy_sam_ros.sim.sensors import integrate
from loopy_sam_ros.sim.spatial.terrain import BREAST_HEIGHT_M, Ground, Wood

IMU_NOISE_RAD, IMU_BIAS_RAD = 0.002, 0.005


@dataclass(frozen=True, kw_only=True)
class HillDrive(Drive):
    """The route and the world's trunks are as seen from above. The odometry is planar."""

    wood: Wood
    bumps: Ground  # too small to stop a ray, but they rock the robot
    has_imu: bool = False
    is_skid_steer: bool = False

    def body(self, times: Floats) -> tuple[Floats, Rotation]:
        """The base's positions and orientations."""
        poses = self.route.at(times)
        gradient = self.wood.ground.gradient(poses) + self.bumps.gradient(poses)
        cos, sin = np.cos(poses[:, 2]), np.sin(poses[:, 2])
        pitch = -np.arctan(gradient[:, 0] * cos + gradient[:, 1] * sin)
        roll = np.arctan((gradient[:, 1] * cos - gradient[:, 0] * sin) * np.cos(pitch))
        turns = Rotation.from_euler("xyz", np.column_stack([roll, pitch, poses[:, 2]]))
        return np.column_stack([poses[:, :2], self.wood.ground.height(poses)]), turns

    def readings(self) -> Iterator[Reading]:
        x, y, yaw = self.laser.mount
        turn = rigid.from_angles(0.0, 0.0, yaw)
        yield Transform(START_STAMP, "base_link", "laser", (x, y, LASER_HEIGHT_M), turn, True)
        streams = [self._odometry(), self._scans()]
        if self.has_imu:
            yield Transform(START_STAMP, "base_link", "imu", (0.0, 0.0, 0.2), rigid.NO_TURN, True)
            streams.insert(0, self._imu())
        yield from heapq.merge(*streams, key=lambda reading: reading.stamp)

    def _odometry(self) -> Iterator[Reading]:
        stamps, rng = self.truth()[0], np.random.default_rng([self.seed, 1])
        positions, turns = self.body(stamps - START_STAMP)
        back = turns[:-1].inv()
        moves, turned = back.apply(np.diff(positions, axis=0)), (back * turns[1:]).as_rotvec()[:, 2]
        motions, wheels = np.column_stack([moves[:, :2], turned]), self.wheels
        if self.is_skid_steer:
            # Its wheels overstate a turn by as much as the grip allows, and miss a slide downhill.
            grip = Ground.random(rng, (8.0, 30.0), 0.03).height(positions[:-1])
            motions[:, 2] *= 1.2 + grip
            motions[:, 1] += 0.1 * motions[:, 0] * back.apply(rigid.UP)[:, 1] + 0.05 * turned
            wheels = replace(wheels, turn_sigma=0.04)
        poses = wheels.measure(integrate(self.route.at(np.zeros(1))[0], motions), rng)
        for stamp, (x, y, yaw) in zip(stamps.tolist(), poses.tolist(), strict=True):
            yield Odometry(stamp, x, y, se2.wrap(yaw), "odom", "base_link")

    def _imu(self) -> Iterator[Reading]:
        stamps, rng = self.truth()[0], np.random.default_rng([self.seed, 8])
        errors = rng.normal(0, IMU_NOISE_RAD, (len(stamps), 3)) + rng.normal(0, IMU_BIAS_RAD, 3)
        turns = self.body(stamps - START_STAMP)[1] * Rotation.from_rotvec(errors)
        for stamp, (x, y, z, w) in zip(stamps.tolist(), turns.as_quat().tolist(), strict=True):
            yield Imu(stamp, (x, y, z, w), frame="imu")

    def _scans(self) -> Iterator[Reading]:
        laser, rng = self.laser, np.random.default_rng([self.seed, 2])
        angles = laser.mount[2] + laser.angle_min + laser.angle_increment * np.arange(laser.beams)
        rays = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(laser.beams)])
        delays, mount = (
            laser.time_increment * np.arange(laser.beams),
            (*laser.mount[:2], LASER_HEIGHT_M),
        )
        end = self.route.duration - 1 / self.wheels.rate - laser.sweep_seconds
        for time in np.arange(SCAN_PHASE, end, 1 / laser.rate).tolist():
            positions, turns = self.body(time + delays)
            ranges = self.wood.cast(
                positions + turns.apply(mount), turns.apply(rays), laser.range_max, rng
            )
            ranges += rng.normal(0.0, laser.range_sigma, laser.beams)
            layout = laser.angle_min, laser.angle_increment, laser.range_min, laser.range_max
            yield Scan(START_STAMP + time, ranges, *layout, laser.time_increment, "laser")


def over_hills(flat: Drive, slope: float, *, has_imu: bool, is_skid_steer: bool) -> HillDrive:
    """The same route and trees on hills whose steepest slope along the route is as given."""
    rng, world, path = np.random.default_rng([flat.seed, 9]), flat.world, flat.route.poses[:, :2]
    ground = Ground.random(rng, (60.0, 140.0), 1.0)
    steepest = np.linalg.norm(ground.gradient(path), axis=1).max()
    ground = replace(ground, heights=ground.heights * slope / steepest)
    count, heights = len(world.trunks), ground.height(world.trunks)
    leans = rng.normal(0, math.radians(4) / math.sqrt(2), (count, 2))
    tops = rng.uniform(5, 8, count)
    crown_centres = world.trunks + leans * (tops - BREAST_HEIGHT_M)[:, None]
    crowns = np.column_stack(
        [crown_centres, heights + tops, rng.uniform(1.5, 2.5, count), np.full(count, 0.5)]
    )
    places = rng.uniform(path.min(axis=0) - 10, path.max(axis=0) + 10, (count // 2, 2))
    places = places[np.linalg.norm(places[:, None] - path[::10], axis=2).min(axis=1) > 2]
    sizes = rng.uniform(0.3, 1.0, len(places))
    bushes = np.column_stack(
        [places, ground.height(places) + 0.6 * sizes, sizes, rng.uniform(1, 4, len(places))]
    )
    return HillDrive(
        world,
        flat.route,
        flat.laser,
        flat.wheels,
        flat.seed,
        wood=Wood(ground, world.trunks, world.diameters, leans, 0.03, np.vstack([crowns, bushes])),
        bumps=Ground.random(rng, (1.5, 4.0), math.radians(1.5)),
        has_imu=has_imu,
        is_skid_steer=is_skid_steer,
    )
