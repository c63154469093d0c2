"""KISS-ICP at its defaults and on one thread, on the sweeps that lidar.py has saved.

    python benchmarks/kiss_peer.py SWEEPS.npz OUT.npz

It runs in an environment of its own: pip install kiss-icp
"""

import sys
import time

import numpy as np
from kiss_icp.config import load_config
from kiss_icp.kiss_icp import KissICP


def main(source: str, target: str) -> None:
    saved, config = np.load(source), load_config(None)
    config.registration.max_num_threads = 1
    odometry, places, seconds = KissICP(config), [], 0.0
    for sweep in np.split(saved["rows"], saved["starts"]):
        points, times = sweep[:, :3].astype(float), sweep[:, 3].astype(float)
        start = time.process_time()
        odometry.register_frame(points, times / times.max() if times.any() else times[:0])
        seconds += time.process_time() - start
        places.append(odometry.last_pose[:3, 3].copy())
    np.savez(target, places=places, seconds=seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])
