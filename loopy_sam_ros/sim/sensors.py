"""A ray-cast laser and drifting wheel odometry."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.sim.world import World


@dataclass(frozen=True)
class Laser:
    """A planar scanner. A beam that hits nothing in range reads infinity."""

    mount: se2.Pose = (0.45, 0.1, 0.05)
    rate: float = 10.0
    beams: int = 1081
    angle_min: float = math.radians(-135)
    angle_increment: float = math.radians(0.25)
    range_min: float = 0.1
    range_max: float = 30.0
    range_sigma: float = 0.015

    def measure(self, world: World, world_from_base: se2.Pose, rng: np.random.Generator) -> Floats:
        return self.cast(world, world_from_base) + rng.normal(0.0, self.range_sigma, self.beams)

    def cast(self, world: World, world_from_base: se2.Pose) -> Floats:
        """The exact range of each beam."""
        laser_from_world = se2.inverse(se2.compose(world_from_base, self.mount))
        trunks = se2.transform_points(laser_from_world, world.trunks) @ [1, 1j]
        walls = se2.transform_points(laser_from_world, world.walls) @ [1, 1j]
        ranges = np.full(self.beams, np.inf)
        np.minimum.at(ranges, *self._hit_trunks(trunks, world.diameters / 2))
        np.minimum.at(ranges, *self._hit_walls(walls[:, 0], walls[:, 1]))
        ranges[ranges > self.range_max] = np.inf
        return ranges

    def _beams_within(self, bearings: Floats, half_widths: Floats) -> tuple[Ints, Ints, Floats]:
        """(object, beam, beam angle) for only those beams that point at an object."""
        centres = bearings + np.array([[-math.tau], [0.0], [math.tau]]) - self.angle_min
        first = np.ceil((centres - half_widths) / self.angle_increment).clip(0, self.beams)
        last = np.floor((centres + half_widths) / self.angle_increment).clip(-1, self.beams - 1)
        counts = (last - first + 1).clip(0).astype(int).ravel()
        windows = np.repeat(np.arange(counts.size), counts)
        offsets = np.arange(len(windows)) - (np.cumsum(counts) - counts)[windows]
        beams = first.astype(int).ravel()[windows] + offsets
        return windows % max(len(bearings), 1), beams, self.angle_min + beams * self.angle_increment

    def _hit_trunks(self, centres: Floats, radii: Floats) -> tuple[Ints, Floats]:
        """Beams and ranges; points are complex numbers in the laser's frame."""
        near = (abs(centres) > radii) & (abs(centres) < self.range_max + radii)
        centres, radii = centres[near], radii[near]
        hit, beams, angles = self._beams_within(np.angle(centres), np.arcsin(radii / abs(centres)))
        on_beam = centres[hit] * np.exp(-1j * angles)
        return beams, on_beam.real - np.sqrt((radii[hit] ** 2 - on_beam.imag**2).clip(0))

    def _hit_walls(self, starts: Floats, ends: Floats) -> tuple[Ints, Floats]:
        half_sweep = np.angle(ends * starts.conj()) / 2
        hit, beams, angles = self._beams_within(np.angle(starts) + half_sweep, abs(half_sweep))
        start, end = (point[hit] * np.exp(-1j * angles) for point in (starts, ends))
        across = end.imag - start.imag
        share = np.divide(-start.imag, across, out=np.zeros(len(hit)), where=across != 0)
        return beams, start.real + share * (end.real - start.real)


@dataclass(frozen=True)
class Wheels:
    """Odometry with the bias of unequal wheels, and noise that grows with travel."""

    rate: float = 50.0
    scale: float = 1.01
    heading_bias: float = 0.0015  # rad/m
    position_sigma: float = 0.02  # m/√m
    heading_sigma: float = 0.005  # rad/√m

    def measure(self, true_poses: Floats, rng: np.random.Generator) -> Floats:
        """The integrated poses, starting at the first true one."""
        motions = se2.between_all(true_poses[:-1], true_poses[1:])
        travel = np.hypot(motions[:, 0], motions[:, 1])
        sigmas = [self.position_sigma, self.position_sigma, self.heading_sigma]
        motions = motions + rng.normal(0.0, sigmas, motions.shape) * np.sqrt(travel)[:, None]
        motions[:, :2] *= self.scale
        motions[:, 2] += self.heading_bias * travel
        return integrate(true_poses[0], motions)


def integrate(start: Floats, motions: Floats) -> Floats:
    """The poses that these relative motions lead through."""
    x, y, yaw = start
    yaws = yaw + np.append(0.0, np.cumsum(motions[:, 2]))
    moves = (motions[:, :2] @ [1, 1j]) * np.exp(1j * yaws[:-1])
    positions = complex(x, y) + np.append(0.0, np.cumsum(moves))
    return np.column_stack([positions.real, positions.imag, se2.wrap_all(yaws)])
