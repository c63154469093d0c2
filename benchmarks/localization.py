"""Finding the robot in a saved map, and memory over long runs. Each prints a Markdown table.

python benchmarks/localization.py victoria DATA   map the first half, start in the second
python benchmarks/localization.py hours           eight simulated hours, three ways
"""

import argparse
import math
import multiprocessing
import resource
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree
from table import heading, row

from loopy_sam_ros.config import Config
from loopy_sam_ros.estimates import State
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.io.maps.map_file import load_map, save_map
from loopy_sam_ros.io.text import victoria_park
from loopy_sam_ros.readings import Detections, Odometry, Transform
from loopy_sam_ros.sim import faults
from loopy_sam_ros.sim.scoring import run
from loopy_sam_ros.slam import SlamCore

MAPPED_M = 10.0  # a start is in mapped ground if the first half passed this close
FOLLOWED_M = 150.0
WRONG_M = 2.0


def victoria(data: Path, folder: Path) -> None:
    """The truth is the solution of the whole drive."""
    recording = victoria_park.load(data / "victoria_park" / "victoria_park_ascii.zip")
    readings = list(faults.without_fixes(recording.readings()))
    whole = run(readings)
    stamps, poses = whole.stamps, whole.poses
    travel = np.append(0, np.cumsum(np.hypot(*np.diff(poses[:, :2], axis=0).T)))
    half = len(stamps) // 2
    first = run(r for r in readings if r.stamp < stamps[half])
    save_map(first.slam, folder / "map.loopy")
    count = len(first.steps)
    truth = se2.transform_points(se2.fit_rigid(poses[:count, :2], first.poses[:, :2]), poses[:, :2])
    distances = KDTree(truth[:half]).query(truth)[0]
    rows = half + np.flatnonzero(distances[half:] < MAPPED_M)
    heading("start (s)", "found after (m)", "share localized", "worst error when localized (m)")
    found = wrong = 0
    for start in rows[np.linspace(0, len(rows) - 50, 20).astype(int)]:
        end = stamps[min(np.searchsorted(travel, travel[start] + FOLLOWED_M), len(stamps) - 1)]
        slam = load_map(folder / "map.loopy", Config(mode="localization"))
        given = (r for r in readings if isinstance(r, Transform) or stamps[start] <= r.stamp <= end)
        steps = [step for reading in given for step in slam.add(reading)]
        good = [step for step in steps if step.state == State.LOCALIZED]
        at = np.searchsorted(stamps, [step.stamp for step in good])
        errors = [math.dist(step.pose[:2], truth[i]) for step, i in zip(good, at, strict=True)]
        after, worst = travel[at[0]] - travel[start] if good else math.inf, max(errors, default=0.0)
        row(round(stamps[start]), f"{after:.1f}", f"{len(good) / max(len(steps), 1):.0%}", worst)
        found, wrong = found + (after <= 30), wrong + (worst > WRONG_M)
    print(f"\n{found} of 20 found within 30 m; {wrong} ever localized over {WRONG_M:g} m off")


def circle(slam: SlamCore, seconds: float, speed: float) -> list[tuple[float, int]]:
    """Laps of 94 m among 60 trees at 2 Hz. Returns the peak memory and poses by hour."""
    rng = np.random.default_rng(0)
    trees = rng.uniform(-22, 22, (60, 2)) @ (1, 1j) + 15j
    odometry, last, marks = se2.IDENTITY, se2.IDENTITY, []
    for index in range(1, int(2 * seconds) + 1):
        angle = index / 2 * speed / 15
        pose = (15 * math.sin(angle), 15 - 15 * math.cos(angle), se2.wrap(angle))
        noise = rng.normal(0, (0.01, 0.01, 0.002)) * speed
        odometry, last = se2.compose(odometry, se2.as_pose(se2.between(last, pose) + noise)), pose
        seen = (trees - complex(*pose[:2])) * np.exp(-1j * pose[2])
        points = seen[abs(seen) < 12].view(float).reshape(-1, 2)
        slam.add(Detections(index / 2, points + rng.normal(0, 0.03, points.shape)))
        slam.add(Odometry(index / 2, *odometry))
        if index % 7200 == 0:
            marks.append(
                (
                    resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3,
                    len(slam.mapper.keyframes),
                )
            )
    return marks


def eight_hours(name: str, path: Path) -> tuple[object, ...]:
    slam = SlamCore()
    if name == "localizing":
        circle(slam, 120, 1.0)
        save_map(slam, path)
        slam = load_map(path, Config(mode="localization"))
    (first, poses), *_, (last, last_poses) = circle(slam, 8 * 3600, float(name != "parked"))
    return (
        name,
        round(first),
        round(last),
        f"{last / first - 1:.1%}",
        poses,
        last_poses,
        slam.state,
    )


def hours(folder: Path) -> None:
    heading("robot", "MB after 1 h", "after 8 h", "growth", "poses after 1 h", "after 8 h", "state")
    for name in ("parked", "localizing", "circling"):
        with multiprocessing.Pool(1) as pool:  # so that each has its own peak memory
            row(*pool.apply(eight_hours, (name, folder / "map.loopy")))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("study", choices=("victoria", "hours"))
    parser.add_argument("data", type=Path, nargs="?", default=Path())
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.study == "victoria":
            victoria(arguments.data, Path(scratch))
        else:
            hours(Path(scratch))
