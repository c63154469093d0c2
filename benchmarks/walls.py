"""Scan matching on CARMEN logs. NAME.relations beside a log is its reference.

    python benchmarks/walls.py cost LOG... [--peer PYTHON] [--no-odometry]
    python benchmarks/walls.py localization LOG...

PYTHON is an interpreter with yag-slam; see yag_peer.py.
"""

import argparse
import json
import math
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from dense import execute
from table import heading, row

from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.estimates import State
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.io.maps.map_file import load_map, save_map
from loopy_sam_ros.io.text.carmen import CarmenLog
from loopy_sam_ros.readings import Odometry, Reading, Scan
from loopy_sam_ros.sim.scoring import Run, run
from loopy_sam_ros.slam import SlamCore

HERE = Path(__file__).parent
STARTS, ALLOWED_M, FOLLOWED_M, LAST_READINGS = 20, 20.0, 25.0, 1200


def relation_errors(log: Path, stamps: np.ndarray, poses: np.ndarray) -> str:
    """The mean errors of the reference's relative poses, as Kümmerle and others define them."""
    path = log.with_name(log.name.partition(".")[0] + ".relations")
    if not path.exists():
        return "-"
    reference, order = np.loadtxt(path), np.argsort(stamps, kind="stable")
    columns = poses[order, 0], poses[order, 1], np.unwrap(poses[order, 2])
    first, second = (
        np.column_stack([np.interp(reference[:, end], stamps[order], each) for each in columns])
        for end in (0, 1)
    )
    x, y, turn = se2.between_all(reference[:, [2, 3, 7]], se2.between_all(first, second)).T
    return f"{np.hypot(x, y).mean():.3f} m, {np.degrees(abs(turn)).mean():.2f}°"


def run_peer(python: Path, log: Path, carmen: CarmenLog, out: Path) -> tuple[float, str]:
    """Between the scans that it keeps, its poses follow the odometry."""
    mount, *readings = carmen.readings()
    scans = [each for each in readings if isinstance(each, Scan)]
    odometry = np.array([(r.x, r.y, r.yaw) for r in readings if isinstance(r, Odometry)])
    offset = (*mount.translation[:2], 0.0)
    lasers = se2.compose_all(odometry, np.array(offset))
    geometry = scans[0].angle_min, scans[0].angle_increment, scans[0].range_max
    np.savez(out / "scans", ranges=[each.ranges for each in scans], poses=lasers, geometry=geometry)
    words = HERE / "yag_peer.py", out / "scans.npz", out / "peer.npy"
    seconds, _ = execute(*words, python=python)
    found = np.load(out / "peer.npy")
    kept = found[np.searchsorted(found[:, 0], np.arange(len(scans)), "right") - 1]
    poses = se2.compose_all(kept[:, 1:], se2.between_all(lasers[kept[:, 0].astype(int)], odometry))
    stamps = carmen.given_stamps(np.array([each.stamp for each in scans]))
    return seconds, relation_errors(log, stamps, poses)


def cost(args: argparse.Namespace) -> None:
    titles = "errors", "CPU s", "times real time", "p99 ms", "worst ms", "last / first quarter"
    heading("log", "solver", *titles, "peak MB", "map MB")
    for log in args.logs:
        carmen = CarmenLog(log)
        duration = np.ptp([each.stamp for each in carmen.readings()])
        with tempfile.TemporaryDirectory() as scratch:
            out = Path(scratch)
            for engine in args.engines:
                command = "run", log, "--out", out, "--no-report", "--engine", engine
                seconds, peak = execute(HERE / "dense.py", "timed", out / "times.npy", *command)
                track = np.loadtxt(out / "trajectory.tum")
                poses = np.column_stack([track[:, 1:3], 2 * np.arctan2(*track[:, 6:].T)])
                steps = json.loads((out / "summary.json").read_text())["step_ms"]
                parts = [np.ptp(part) for part in np.array_split(np.load(out / "times.npy"), 4)]
                row(
                    log.name, engine, relation_errors(log, track[:, 0], poses), f"{seconds:.1f}",
                    round(duration / seconds), f"{steps['p99']:.1f}", round(steps["max"]),
                    f"{parts[-1] / parts[0]:.2f}", round(peak),
                    round((out / "map.loopy").stat().st_size / 1e6),
                )  # fmt: skip
            if args.no_odometry:
                start, result = time.process_time(), run(map(standing, carmen.readings()))
                seconds, stamps = time.process_time() - start, carmen.given_stamps(result.stamps)
                errors = relation_errors(log, stamps, result.poses)
                row(log.name, "no odometry", errors, f"{seconds:.1f}", round(duration / seconds))
            if args.peer:
                seconds, errors = run_peer(args.peer, log, carmen, out)
                row(log.name, "yag-slam", errors, f"{seconds:.1f}", round(duration / seconds))


def standing(reading: Reading) -> Reading:
    return replace(reading, x=0.0, y=0.0, yaw=0.0) if isinstance(reading, Odometry) else reading


def follow(slam: SlamCore, readings: list[Reading], whole: Run) -> tuple[float, float]:
    """The travel until it is localized, and its largest distance from the whole drive's path."""
    stamps, poses = whole.stamps, whole.poses
    known_stamps, known = slam.mapper.keyframes.path()
    fit = se2.fit_rigid(poses[np.searchsorted(stamps, known_stamps - 1e-6), :2], known[:, :2])
    places, travel, last = se2.transform_points(fit, poses[:, :2]), 0.0, None
    found, worst = math.inf, 0.0
    for reading in readings:
        if isinstance(reading, Odometry):
            travel += math.dist((reading.x, reading.y), last or (reading.x, reading.y))
            last = reading.x, reading.y
        for step in slam.add(reading):
            if step.state == State.LOCALIZED:
                place = places[np.searchsorted(stamps, step.stamp - 1e-6)]
                found, worst = min(found, travel), max(worst, math.dist(place, step.pose[:2]))
        if travel > FOLLOWED_M:
            break
    return found, worst


def localization(args: argparse.Namespace) -> None:
    heading("log", f"found within {ALLOWED_M:.0f} m", "median travel m", "worst error m")
    for log in args.logs:
        mount, *readings = CarmenLog(log).readings()
        half, whole = len(readings) // 4 * 2, run([mount, *readings])
        starts = (
            half + (len(readings) - half - LAST_READINGS) * np.arange(STARTS) // STARTS // 2 * 2
        )
        with tempfile.TemporaryDirectory() as scratch:
            path, frozen = Path(scratch) / "half.loopy", Config(mode="localization")
            save_map(run([mount, *readings[:half]]).slam, path)
            travels, errors = np.transpose(
                [follow(load_map(path, frozen), [mount, *readings[at:]], whole) for at in starts]
            )
        count = f"{(travels <= ALLOWED_M).sum()} of {STARTS}"
        row(log.name, count, f"{np.median(travels):.1f}", f"{errors.max():.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    studies = {each.__name__: each for each in (cost, localization)}
    parser.add_argument("study", choices=studies)
    parser.add_argument("logs", type=Path, nargs="+", metavar="LOG")
    parser.add_argument("--engines", nargs="*", choices=SETTINGS["engine"].choices, default=["qr"])
    parser.add_argument("--peer", type=Path, metavar="PYTHON")
    parser.add_argument("--no-odometry", action="store_true")
    args = parser.parse_args()
    studies[args.study](args)


if __name__ == "__main__":
    main()
