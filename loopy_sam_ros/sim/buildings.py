"""Worlds with walls: a whole farm, and a bare corridor."""

from __future__ import annotations

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.sim.receiver import Receiver
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.world import World, hedge, wall

# Left, bottom, right and top.
_ORCHARD, _BARN = (0.0, -7.0, 22.0, 15.0), (84.0, -4.0, 108.0, 8.0)


def _box(x: float, y: float, length: float, width: float, yaw: float = 0.0) -> Floats:
    corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]) * (length / 2, width / 2)
    return wall(*se2.transform_points((x, y, yaw), corners))


def _barn(rng: np.random.Generator) -> list[Floats]:
    """A door at each end, stalls along one side and bales along the other."""
    left, bottom, right, top = _BARN
    sides = [
        wall((left, 0), (left, bottom), (right, bottom), (right, 0)),
        wall((left, 4), (left, top), (right, top), (right, 4)),
    ]
    stalls = [_box(x + rng.uniform(-0.6, 0.6), 6.7, 0.15, 2.6) for x in np.arange(88.0, 106, 4)]
    bales = [
        _box(x + rng.uniform(-1, 1), -2.6, 2.4, 1.4, rng.normal(0, 0.1)) for x in (88, 95, 102)
    ]
    return [*sides, *stalls, *bales]


def farm(rng: np.random.Generator) -> tuple[World, Route, Receiver]:
    """Through an orchard, over a headland, through a barn, round its yard, and back."""
    trunks = np.stack(np.meshgrid(1 + 2.5 * np.arange(9), -6 + 4.0 * np.arange(6)), -1).reshape(
        -1, 2
    )
    trunks += rng.normal(0.0, 0.1, trunks.shape)
    diameters = rng.normal(0.2, 0.03, len(trunks)).clip(0.12, 0.3)
    machines = [
        _box(x + rng.uniform(-1, 1), y, 4.5, 2.2, rng.uniform(-0.4, 0.4))
        for x, y in ((74, -7), (92, 11), (103, 22))
    ]
    yard = [
        _box(80, 27, 14, 9),
        wall((68, -12), (122, -12), (122, 26), (90, 26)),
        hedge((68, -12), (68, -6), rng),
    ]
    world = World(trunks, diameters, np.vstack([*_barn(rng), *yard, *machines]))
    out = [(0, 0), (7, 0), (14, 0), (21, 0), (45, 1), (72, 2), (84, 2), (96, 2), (108, 2)]
    back = [(115, 8), (110, 16), (92, 17), (72, 13), (45, 9), (21, 8), (14, 8), (7, 8), (0, 8)]
    home = [(-3, 6), (-3, 2), (0, 0), (5, 0), (10, 0)]
    receiver = Receiver(wander_sigma=0.15, white_sigma=0.03, covered=(_ORCHARD, _BARN))
    return world, Route.through([*out, *back, *home], speed=2.0), receiver


def corridor(length: float = 150.0) -> tuple[World, Route]:
    """From the middle, its two walls are all that a laser sees."""
    walls = wall((length + 80, -1.5), (-3, -1.5), (-3, 1.5), (length + 80, 1.5))
    waypoints = [(x, 0.3 * np.sin(x / 4) ** 2) for x in np.arange(0.0, length, 3.0)]
    return World(np.empty((0, 2)), np.empty(0), walls), Route.through(waypoints, speed=1.5)
