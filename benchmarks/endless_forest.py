"""A straight drive without end: one simulated stretch of forest, repeated.

The odometry's noise never repeats.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from loopy_sam_ros.geometry import se2
from loopy_sam_ros.readings import Odometry, Scan
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.sensors import Laser
from loopy_sam_ros.sim.world import World, scatter_trunks

STEP_M, PERIOD_S, STRETCH_STEPS = 0.5, 0.2, 1000
SPACING_M = 4.0
LASER = Laser(
    mount=se2.IDENTITY,
    beams=361,
    angle_min=-math.pi / 2,
    angle_increment=math.pi / 360,
    range_max=15.0,
)


def stretch_of_scans(rng: np.random.Generator, spacing: float) -> list[np.ndarray]:
    length = STEP_M * STRETCH_STEPS
    path = np.column_stack([np.arange(-20, length + 20), np.zeros(int(length) + 40)])
    trunks = scatter_trunks(path, np.empty((0, 2, 2)), rng, reach=10.0, spacing=spacing)
    trunks = trunks[(trunks[:, 0] > 1) & (trunks[:, 0] < length - 1)]
    diameters = np.tile(rng.uniform(0.25, 0.6, len(trunks)), 2)
    world = World(np.vstack([trunks, trunks + np.array([length, 0])]), diameters)
    route = Route(np.array([0.0, length]), np.array([[0.0, 0, 0], [length, 0, 0]]))
    return [LASER.measure(world, route, STEP_M * step, rng) for step in range(STRETCH_STEPS)]


def drive(spacing: float = SPACING_M) -> Iterator[tuple[Odometry, Scan]]:
    """The readings of each step."""
    rng = np.random.default_rng(0)
    scans, pose, steps = stretch_of_scans(rng, spacing), se2.IDENTITY, itertools.count()
    geometry = LASER.angle_min, LASER.angle_increment, LASER.range_min, LASER.range_max
    while True:
        motions = rng.normal((1.01 * STEP_M, 0, 0.0005), (0.015, 0.015, 0.003), (len(scans), 3))
        for motion, ranges in zip(motions.tolist(), scans, strict=True):
            pose, stamp = se2.compose(pose, motion), next(steps) * PERIOD_S
            yield Odometry(stamp, *pose), Scan(stamp, ranges, *geometry)
