"""Exploring without end, with trunk detection and association: time per step and memory.

    python benchmarks/exploration.py [--poses 1000000] [--engine qr|wildfire] [--spacing 4]

Only the time in the core counts. Prints a Markdown table with a row for each tenth of the drive.
"""

import argparse
import itertools
import resource
import time

from endless_forest import SPACING_M, drive
from table import heading, row

from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.slam import SlamCore


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--poses", type=int, default=1_000_000)
    parser.add_argument("--engine", choices=SETTINGS["engine"].choices, default="qr")
    parser.add_argument("--spacing", type=float, default=SPACING_M, help="metres between trees")
    args = parser.parse_args()
    slam, readings = SlamCore(Config(engine=args.engine)), drive(args.spacing)
    tenth, times = args.poses // 10, []
    heading("poses", "landmarks", "sightings a step", "CPU ms a step", "worst ms", "peak (GB)")
    for _ in range(10):
        seen, worst, seconds = 0, 0.0, 0.0
        for odometry, scan in itertools.islice(readings, tenth):
            start = time.process_time()
            steps = slam.add(odometry) + slam.add(scan)
            seconds += time.process_time() - start
            for step in steps:
                seen, worst = seen + len(step.sightings), max(worst, step.seconds)
        times.append(1000 * seconds / tenth)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        counts = len(slam.mapper.keyframes), len(slam.mapper.landmarks.map.by_variable)
        row(*counts, f"{seen / tenth:.1f}", times[-1], round(1000 * worst), peak)
    print(f"\nLast tenth over first: {times[-1] / times[0]:.2f}")


if __name__ == "__main__":
    main()
