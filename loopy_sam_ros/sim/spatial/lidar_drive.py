"""A drive with a 3D lidar and an IMU, as the readings that the robot would publish."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.geometry import rigid
from loopy_sam_ros.readings import Fix, Imu, Points, Reading, Transform
from loopy_sam_ros.sim.drive import SCAN_PHASE, START_STAMP
from loopy_sam_ros.sim.receiver import Receiver
from loopy_sam_ros.sim.spatial import rays
from loopy_sam_ros.sim.spatial.hill_drive import HillDrive
from loopy_sam_ros.sim.spatial.terrain import BREAST_HEIGHT_M

IMU_RATE, GRAVITY = 100.0, 9.81
GYRO_NOISE, GYRO_BIAS, ACCELEROMETER_NOISE, ACCELEROMETER_BIAS = 0.003, 0.005, 0.05, 0.03
TRUNK_HEIGHT_M, WALKER_HEIGHT_M = 8.0, 1.8
_MOUNT = rigid.Rigid((0.2, 0.05, 0.9), rigid.from_angles(0.0, 0.0, 0.3))


@dataclass(frozen=True)
class Lidar:
    """Its rings fire together in each column. With no elevations it draws a rosette ahead."""

    rings: int = 16
    columns: int = 1024
    elevations: tuple[float, float] | None = (-15.0, 15.0)  # degrees
    rate: float = 10.0
    reach: float = 60.0
    range_sigma: float = 0.02
    mount: rigid.Rigid = _MOUNT

    def rays(self, times: Floats) -> Floats:
        """By column and ring."""
        if self.elevations is None:  # two prisms that turn against each other, over 70°
            times = times[:, None] + np.arange(self.rings) / (self.rings * self.columns * self.rate)
            spot = 0.3 * (np.exp(763.7j * times) + np.exp(-487.3j * times))
            azimuths, elevations = spot.real, spot.imag
        else:
            azimuths = np.linspace(math.pi, -math.pi, self.columns, endpoint=False)[:, None]
            elevations = np.radians(np.linspace(*self.elevations, self.rings))
        flat = np.cos(elevations) * np.exp(1j * azimuths)
        return np.stack([flat.real, flat.imag, np.sin(elevations) + 0 * azimuths], axis=-1)


@dataclass(frozen=True)
class Scene:
    heights: Floats  # rows from the bottom
    corner: tuple[float, float]
    cell: float
    foliage: Floats
    boxes: Floats  # the least x, y and z, and the greatest

    @cached_property
    def steepest(self) -> float:
        return float(np.hypot(*np.gradient(self.heights, self.cell)).max())


@dataclass(frozen=True, kw_only=True)
class LidarDrive(HillDrive):
    lidar: Lidar = Lidar()
    has_wheels: bool = True
    has_imu: bool = True
    swing: float = 0.0  # in radians, of a sensor that is carried by hand
    boxes: Floats = field(default_factory=lambda: np.empty((0, 6)))
    # Heights that are added to the ground at some places, and to the robot at some times.
    earthworks: Callable[[Floats], Floats] | None = None
    lift: Callable[[Floats], Floats] | None = None

    def body(self, times: Floats) -> tuple[Floats, Rotation]:
        positions, turns = super().body(times)
        if self.lift:
            positions[:, 2] += self.lift(times)
        if self.swing:
            phases = math.tau * times[:, None] * (0.31, 0.43, 0.37)
            eased = np.sin(math.pi / 2 * ((times - 0.5) / 3).clip(0, 1)) ** 2
            turns *= Rotation.from_euler("xyz", self.swing * eased[:, None] * np.sin(phases))
            positions[:, 2] += 0.4 + 0.03 * eased * np.sin(math.tau * 1.8 * times)
        return positions, turns

    def poses_at(self, stamps: Floats) -> Floats:
        positions, turns = self.body(stamps - START_STAMP)
        return np.hstack([positions, turns.as_quat()])

    def without_sweep(self) -> LidarDrive:
        return replace(self, laser=replace(self.laser, sweeps=False))

    def readings(self) -> Iterator[Reading]:
        mounts = {"lidar": self.lidar.mount, "imu": rigid.IDENTITY}
        streams = [self._sweeps()]
        if self.has_wheels:
            streams.append(self._odometry())
        if self.has_imu:
            streams.append(self._imu())
        if self.gps:
            mounts["gps"] = rigid.Rigid((*self.gps.mount, 0.0), rigid.NO_TURN)
            streams.append(self._fixes(self.gps))
        for name, mount in mounts.items():
            yield Transform(START_STAMP, "base_link", name, *mount, True)
        yield from heapq.merge(*streams, key=lambda reading: reading.stamp)

    def _fixes(self, gps: Receiver) -> Iterator[Reading]:
        rng = np.random.default_rng([self.seed, 10])
        for fix in super()._fixes(gps):
            assert isinstance(fix, Fix)
            positions, turns = self.body(np.array([fix.stamp - START_STAMP]))
            height = (positions + turns.apply((*gps.mount, 0.0)))[0, 2]
            yield replace(fix, altitude=gps.altitude + height + rng.normal(0, 2 * gps.white_sigma))

    def _imu(self) -> Iterator[Reading]:
        rng, step = np.random.default_rng([self.seed, 8]), 1 / IMU_RATE
        times = np.arange(0.0, self.route.duration, step)
        (before, early), (here, turns), (after, late) = (
            self.body(times + shift) for shift in (-2 * step, 0.0, 2 * step)
        )
        rates = (early.inv() * late).as_rotvec() / (4 * step)
        felt = turns.inv().apply((before - 2 * here + after) / (2 * step) ** 2 + (0, 0, GRAVITY))
        rates += rng.normal(0, GYRO_BIAS, 3) + rng.normal(0, GYRO_NOISE, rates.shape)
        felt += rng.normal(0, ACCELEROMETER_BIAS, 3) + rng.normal(
            0, ACCELEROMETER_NOISE, felt.shape
        )
        for time, rate, force in zip(times.tolist(), rates.tolist(), felt.tolist(), strict=True):
            yield Imu(START_STAMP + time, None, tuple(rate), tuple(force), "imu")

    def _scene(self) -> Scene:
        cell, path = 0.5, self.route.poses[:, :2]
        low, high = path.min(axis=0) - self.lidar.reach, path.max(axis=0) + self.lidar.reach
        places = np.stack(np.meshgrid(*map(np.arange, low, high, (cell, cell))), axis=-1)
        heights = self.wood.ground.height(places)
        heights += self.earthworks(places) if self.earthworks else 0.0
        return Scene(heights, (low[0], low[1]), cell, self.wood.foliage, self.boxes)

    def _poles(self, time: float) -> Floats:
        wood, walkers = self.wood, self.world.walkers
        people = np.reshape([each.at(np.array([time])) for each in walkers], (-1, 2))
        places, count = np.vstack([wood.trunks, people]), len(wood.trunks)
        poles = np.zeros((len(places), 8))
        poles[:, :2], poles[:, 2] = places, wood.ground.height(places) + BREAST_HEIGHT_M
        poles[:, 3] = np.append(wood.diameters, [each.diameter for each in walkers]) / 2
        poles[:count, 4:6], poles[:count, 6] = wood.leans, wood.taper
        poles[:count, 7], poles[count:, 7] = TRUNK_HEIGHT_M, WALKER_HEIGHT_M
        poles[:, 7] -= BREAST_HEIGHT_M
        return poles

    def _sweeps(self) -> Iterator[Reading]:
        lidar, scene, rng = self.lidar, self._scene(), np.random.default_rng([self.seed, 2])
        delays = np.arange(lidar.columns) / (lidar.columns * lidar.rate)
        taken, mount = delays * self.laser.sweeps, Rotation.from_quat(lidar.mount.turn).as_matrix()
        for time in np.arange(SCAN_PHASE, self.route.duration - 0.15, 1 / lidar.rate).tolist():
            (positions, turns), own = self.body(time + taken), lidar.rays(time + delays)
            axes = turns.as_matrix()
            starts = (positions + axes @ lidar.mount.shift).repeat(lidar.rings, axis=0)
            lines = (own @ (axes @ mount).swapaxes(1, 2)).reshape(-1, 3)
            chances = rng.random(len(lines))
            ranges = rays.cast(scene, self._poles(time), starts, lines, chances, lidar.reach)
            hit = np.flatnonzero(ranges < np.inf)
            ranges = ranges[hit] + rng.normal(0.0, lidar.range_sigma, len(hit))
            points = (own.reshape(-1, 3)[hit] * ranges[:, None]).astype(np.float32)
            times = delays[hit // lidar.rings].astype(np.float32) if self.laser.sweeps else None
            yield Points(START_STAMP + time, points, times, "lidar")
