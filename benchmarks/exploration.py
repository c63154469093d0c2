"""Exploring without end, with trunk detection and association: time per step and memory.

    python benchmarks/exploration.py [--poses 1000000] [--engine qr|wildfire]

The world is one simulated stretch of forest, repeated along a straight line; the odometry's noise
never repeats. Only the time inside Slam counts. Prints a Markdown table.
"""

import argparse
import math
import resource
import time

import numpy as np
from table import heading, row

from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.readings import Odometry, Scan
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.sensors import Laser
from loopy_sam_ros.sim.world import World, scatter_trunks
from loopy_sam_ros.slam import Slam

STEP_M, PERIOD_S, STRETCH_STEPS = 0.5, 0.2, 1000
LASER = Laser(
    mount=se2.IDENTITY,
    beams=361,
    angle_min=-math.pi / 2,
    angle_increment=math.pi / 360,
    range_max=15.0,
)


def stretch_of_scans(rng: np.random.Generator) -> list[np.ndarray]:
    length = STEP_M * STRETCH_STEPS
    path = np.column_stack([np.arange(-20, length + 20), np.zeros(int(length) + 40)])
    trunks = scatter_trunks(path, np.empty((0, 2, 2)), rng, reach=10.0, spacing=6.0)
    trunks = trunks[(trunks[:, 0] > 1) & (trunks[:, 0] < length - 1)]
    diameters = np.tile(rng.uniform(0.25, 0.6, len(trunks)), 2)
    world = World(np.vstack([trunks, trunks + np.array([length, 0])]), diameters)
    route = Route(np.array([0.0, length]), np.array([[0.0, 0, 0], [length, 0, 0]]))
    return [LASER.measure(world, route, STEP_M * step, rng) for step in range(STRETCH_STEPS)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--poses", type=int, default=1_000_000)
    parser.add_argument("--engine", choices=SETTINGS["engine"].choices, default="qr")
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    scans, slam, odometry = (
        stretch_of_scans(rng),
        Slam(Config(engine=arguments.engine)),
        se2.IDENTITY,
    )
    geometry = LASER.angle_min, LASER.angle_increment, LASER.range_min, LASER.range_max
    tenth, times = arguments.poses // 10, []
    heading("poses", "landmarks", "sightings a step", "CPU ms a step", "worst ms", "peak (GB)")
    for first in range(0, 10 * tenth, tenth):
        motions = rng.normal((1.01 * STEP_M, 0, 0.0005), (0.015, 0.015, 0.003), (tenth, 3)).tolist()
        seen, worst, start = 0, 0.0, time.process_time()
        for index, motion in enumerate(motions, first):
            odometry = se2.compose(odometry, motion)
            slam.add(Odometry(index * PERIOD_S, *odometry))
            for step in slam.add(Scan(index * PERIOD_S, scans[index % STRETCH_STEPS], *geometry)):
                seen, worst = seen + len(step.sightings), max(worst, step.seconds)
        times.append(1000 * (time.process_time() - start) / tenth)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        landmarks = len(slam.mapping.mapper.map.by_variable)
        row(
            slam.keyframe_count,
            landmarks,
            f"{seen / tenth:.1f}",
            times[-1],
            round(1000 * worst),
            peak,
        )
    print(f"\nLast tenth over first: {times[-1] / times[0]:.2f}")


if __name__ == "__main__":
    main()
