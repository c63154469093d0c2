"""Maps the scans that walls.py has saved with yag-slam, at the defaults of its ROS node.

    python benchmarks/yag_peer.py SCANS.npz OUT.npy

It runs in an environment of its own: pip install yag-slam opencv-python-headless
"""

import math
import sys

import numpy as np
from yag_slam.graph_slam import GraphSlam
from yag_slam.models import LocalizedRangeScan
from yag_slam.scan_matching import Scan2DMatcherCpp

LEAST_DISTANCE_M, LEAST_TURN_RAD, USED_RANGE_M = 0.5, 0.5, 20.0


def main(source: str, target: str) -> None:
    saved = np.load(source)
    start, step, farthest = saved["geometry"].tolist()
    slam = GraphSlam(Scan2DMatcherCpp({}), Scan2DMatcherCpp({}, loop=True))
    kept, last = [], (math.inf, math.inf, 0.0)
    for row, (ranges, pose) in enumerate(zip(saved["ranges"], saved["poses"], strict=True)):
        turn = abs(math.remainder(pose[2] - last[2], math.tau))
        if math.dist(pose[:2], last[:2]) > LEAST_DISTANCE_M or turn > LEAST_TURN_RAD:
            angles, last = (start, start + step * (len(ranges) - 1), step), pose
            scan = LocalizedRangeScan(ranges, *angles, 0.0, farthest, USED_RANGE_M, *pose)
            slam.process_scan(scan)
            kept.append((row, scan))
    poses = [(row, scan.corrected_pose) for row, scan in kept]
    np.save(target, [(row, pose.x, pose.y, pose.euler[-1]) for row, pose in poses])


if __name__ == "__main__":
    main(*sys.argv[1:])
