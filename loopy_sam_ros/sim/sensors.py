"""A ray-cast laser and drifting wheel odometry."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.world import World

Complexes = NDArray[Any]  # points as x + iy


@dataclass(frozen=True)
class _Rays:
    """Each beam's origin and unit direction, in the laser's frame at the middle beam."""

    origins: Complexes
    directions: Complexes
    shift: float  # the farthest that the laser is from that frame during the sweep
    turn: float

    def on_beams(self, points: Complexes, beams: Ints) -> Complexes:
        """How far along each beam, and how far to its left, its point lies."""
        return np.asarray((points - self.origins[beams]) * self.directions[beams].conj())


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
    sweeps: bool = False  # the mirror turns once a scan; otherwise all beams share one instant

    @property
    def time_increment(self) -> float:
        return self.angle_increment / math.tau / self.rate if self.sweeps else 0.0

    @property
    def sweep_seconds(self) -> float:
        return self.time_increment * (self.beams - 1)

    def measure(self, world: World, route: Route, time: float, rng: np.random.Generator) -> Floats:
        """The scan whose first beam leaves at `time`."""
        poses = route.at(time + self.time_increment * np.arange(self.beams if self.sweeps else 1))
        return self.cast(world, poses, time) + rng.normal(0.0, self.range_sigma, self.beams)

    def cast(self, world: World, world_from_base: se2.Pose | Floats, time: float = 0.0) -> Floats:
        """The exact range of each beam, from one pose or from a pose for each beam."""
        poses = se2.compose_all(np.reshape(world_from_base, (-1, 3)), np.array(self.mount))
        middle = poses[len(poses) // 2]
        x, y, yaw = se2.between_all(middle, poses).T
        angles = yaw + self.angle_min + self.angle_increment * np.arange(self.beams)
        origins = np.broadcast_to(x + 1j * y, self.beams)
        rays = _Rays(origins, np.exp(1j * angles), np.hypot(x, y).max(), abs(yaw).max())

        laser_from_world = se2.inverse(se2.as_pose(middle.tolist()))
        centres, radii = world.circles(np.array([time, time + self.sweep_seconds]))
        circles = se2.transform_points(laser_from_world, centres) @ [1, 1j]
        walls = se2.transform_points(laser_from_world, world.walls) @ [1, 1j]
        ranges = np.full(self.beams, np.inf)
        np.minimum.at(ranges, *self._hit_circles(rays, circles[:, 0], circles[:, 1], radii))
        np.minimum.at(ranges, *self._hit_walls(rays, walls[:, 0], walls[:, 1]))
        ranges[ranges > self.range_max] = np.inf
        return ranges

    def _beams_within(self, bearings: Floats, half_widths: Floats) -> tuple[Ints, Ints]:
        """(object, beam) for only those beams that may point at an object."""
        centres = bearings + np.array([[-math.tau], [0.0], [math.tau]]) - self.angle_min
        first = np.ceil((centres - half_widths) / self.angle_increment).clip(0, self.beams)
        last = np.floor((centres + half_widths) / self.angle_increment).clip(-1, self.beams - 1)
        counts = (last - first + 1).clip(0).astype(int).ravel()
        windows = np.repeat(np.arange(counts.size), counts)
        offsets = np.arange(len(windows)) - (np.cumsum(counts) - counts)[windows]
        beams = first.astype(int).ravel()[windows] + offsets
        return windows % max(len(bearings), 1), beams

    def _hit_circles(
        self, rays: _Rays, firsts: Complexes, lasts: Complexes, radii: Floats
    ) -> tuple[Ints, Floats]:
        """Beams and ranges. A circle moves from its first centre to its last during the sweep."""
        centres, moves = (firsts + lasts) / 2, lasts - firsts
        reach = radii + abs(moves) / 2 + rays.shift
        hit, beams = self._beams_within(np.angle(centres), _spread(reach, centres) + rays.turn)
        moved = firsts[hit] + moves[hit] * (beams / max(self.beams - 1, 1))
        on_beam = rays.on_beams(moved, beams)
        half_chords_squared = radii[hit] ** 2 - on_beam.imag**2
        ranges = on_beam.real - np.sqrt(half_chords_squared.clip(0))
        struck = (half_chords_squared >= 0) & (ranges > 0)
        return beams[struck], ranges[struck]

    def _hit_walls(self, rays: _Rays, starts: Complexes, ends: Complexes) -> tuple[Ints, Floats]:
        half = np.angle(ends * starts.conj()) / 2
        margin = np.maximum(_spread(rays.shift, starts), _spread(rays.shift, ends)) + rays.turn
        hit, beams = self._beams_within(np.angle(starts) + half, abs(half) + margin)
        start, end = rays.on_beams(starts[hit], beams), rays.on_beams(ends[hit], beams)
        across = end.imag - start.imag
        share = np.divide(-start.imag, across, out=np.zeros(len(hit)), where=across != 0)
        ranges = start.real + share * (end.real - start.real)
        struck = (start.imag * end.imag <= 0) & (ranges > 0)
        return beams[struck], ranges[struck]


def _spread(radii: Floats | float, centres: Complexes) -> Floats:
    """Half the angle that each circle fills, seen from the origin."""
    sines = radii / abs(centres).clip(1e-9)
    return np.where(sines < 1, np.arcsin(sines.clip(0, 1)), math.pi)


@dataclass(frozen=True)
class Wheels:
    """Odometry with the bias of unequal wheels, and noise that grows with travel."""

    rate: float = 50.0
    scale: float = 1.01
    heading_bias: float = 0.0015  # rad/m
    position_sigma: float = 0.02  # m/√m
    heading_sigma: float = 0.005  # rad/√m
    turn_scale: float = 1.0
    turn_sigma: float = 0.0  # rad/√rad

    def measure(self, true_poses: Floats, rng: np.random.Generator) -> Floats:
        """The integrated poses, starting at the first true one."""
        motions = se2.between_all(true_poses[:-1], true_poses[1:])
        travel = np.hypot(motions[:, 0], motions[:, 1])
        sigmas = [self.position_sigma, self.position_sigma, self.heading_sigma]
        variances = np.outer(travel, np.square(sigmas))
        variances[:, 2] += self.turn_sigma**2 * abs(motions[:, 2])
        motions = motions + rng.normal(0.0, np.sqrt(variances))
        motions *= [self.scale, self.scale, self.turn_scale]
        motions[:, 2] += self.heading_bias * travel
        return integrate(true_poses[0], motions)


def integrate(start: Floats, motions: Floats) -> Floats:
    """The poses that these relative motions lead through."""
    x, y, yaw = start
    yaws = yaw + np.append(0.0, np.cumsum(motions[:, 2]))
    moves = (motions[:, :2] @ [1, 1j]) * np.exp(1j * yaws[:-1])
    positions = complex(x, y) + np.append(0.0, np.cumsum(moves))
    return np.column_stack([positions.real, positions.imag, se2.wrap_all(yaws)])
