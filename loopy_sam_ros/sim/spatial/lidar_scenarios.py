"""The named drives with a 3D lidar."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.sim.drive import Drive
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.sensors import Laser
from loopy_sam_ros.sim.spatial.hill_drive import over_hills
from loopy_sam_ros.sim.spatial.lidar_drive import Lidar, LidarDrive
from loopy_sam_ros.sim.world import World, scatter_trunks

RINGS_64 = Lidar(rings=64, elevations=(-22.5, 22.5))
ROSETTE = Lidar(rings=16, elevations=None)
SWING_RAD = math.radians(30)
_DECK_M, _SPAN_M, _RAMP_M, _HALF_WIDTH_M = 4.0, 6.0, 30.0, 3.0


def with_lidar(flat: Drive, slope: float = 0.15, **changes: Any) -> LidarDrive:
    """The same route and trees, on hills."""
    hilly = over_hills(flat, slope, has_imu=True, is_skid_steer=False)
    same = {each.name: getattr(hilly, each.name) for each in fields(hilly)}
    return LidarDrive(**same | changes)


def through_wood(
    waypoints: Sequence[tuple[float, float]] | Floats,
    speed: float,
    seed: int = 0,
    *,
    density: float = 0.03,
    clearance: float = 1.5,
) -> Drive:
    rng, route = np.random.default_rng([seed, 11]), Route.through(waypoints, speed)
    spread = {"reach": 20.0, "spacing": 1.5, "clearance": clearance, "density": density}
    trunks = scatter_trunks(route.poses[::5, :2], np.empty((0, 2, 2)), rng, **spread)
    diameters = rng.lognormal(np.log(0.3), 0.45, len(trunks)).clip(0.1, 0.9)
    return Drive(World(trunks, diameters), route, Laser(sweeps=True), seed=seed)


def nested_loops(seed: int = 0, radii: Sequence[float] = (30, 55, 75, 95)) -> LidarDrive:
    """Each loop goes round the one before, and all pass through the start."""
    angles = np.linspace(0, math.tau, 13)[:-1]
    ring = np.column_stack([np.sin(angles), 1 - np.cos(angles)])
    waypoints = np.vstack([*(radius * ring for radius in radii), (0, 0), (15, 1)])
    return with_lidar(through_wood(waypoints, 3.0, seed), lidar=Lidar(rings=32))


def _deck_height(x: Floats) -> Floats:
    share = (1 - (abs(x - 45) - _SPAN_M) / _RAMP_M).clip(0, 1)
    return np.asarray(_DECK_M * share * share * (3 - 2 * share))


def _banks(places: Floats) -> Floats:
    x, y = places[..., 0], places[..., 1]
    inside = (1 - (abs(y) - _HALF_WIDTH_M) / 4).clip(0, 1) * ((abs(x - 45) - 4) / 2).clip(0, 1)
    return np.asarray(_deck_height(x) * inside)


def bridge(seed: int = 0) -> LidarDrive:
    """Over a bridge at x 45, round to the left, and through beneath it."""
    over = [(x, 0.0) for x in range(0, 91, 10)]
    under = [(97, 10), (88, 22), (60, 25), (47, 20), (45, 12), (45, 4), (45, -4), (45, -16)]
    flat = through_wood([*over, *under], 3.0, seed, density=0.02, clearance=7.5)
    left_at = flat.route.times[flat.route.poses[:, 0].argmax()]

    def lift(times: Floats) -> Floats:
        return np.asarray(_deck_height(flat.route.at(times)[:, 0]) * (times < left_at))

    deck = (45 - _SPAN_M, -_HALF_WIDTH_M, _DECK_M - 0.4, 45 + _SPAN_M, _HALF_WIDTH_M, _DECK_M)
    return with_lidar(flat, 0.0, boxes=np.array([deck]), earthworks=_banks, lift=lift)


def among_boxes(
    waypoints: Sequence[tuple[float, float]], boxes: Floats, seed: int = 0
) -> LidarDrive:
    """Level ground with no trees."""
    flat = through_wood(waypoints, 3.0, seed)
    bare = replace(flat, world=World(np.empty((0, 2)), np.empty(0)))
    return with_lidar(bare, 0.0, boxes=np.reshape(boxes, (-1, 6)).astype(float))
