"""Fleets in one process, on a simulated network.

python benchmarks/fleet.py seeds N... [--loss SHARE]   three robots with lasers, for each seed
python benchmarks/fleet.py sizes N...                  so many robots in a ring
python benchmarks/fleet.py logs LOG...                 CSV logs of robots in one frame
python benchmarks/fleet.py parts LOG...                each cut into three, driven at once
"""

import argparse
import math
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from fleet_score import TITLES, Judge
from merging import aligned_rmse, in_parts
from table import heading, row

from loopy_sam_ros.io.maps.map_file import save_map
from loopy_sam_ros.io.text.csv_log import CsvLog
from loopy_sam_ros.sim.drive import START_STAMP
from loopy_sam_ros.sim.fleet.grounds import NAMES, fleet_of_three, forest_tours
from loopy_sam_ros.sim.fleet.radio import Radio, Robot
from loopy_sam_ros.sim.patterns import Pattern

SETTLING_S, RING_STEP_M, RADIO_M, RING_S = 15.0, 28.0, 65.0, 120.0


def seeds(args: argparse.Namespace) -> None:
    heading("seed", *TITLES, "kB/s", "share of a core")
    results = []
    for seed in map(int, args.inputs):
        tours = fleet_of_three(seed)
        robots = [Robot(name, t.drive.readings()) for name, t in zip(NAMES, tours, strict=True)]
        seconds = max(tour.drive.route.duration for tour in tours) + SETTLING_S
        Radio(robots, START_STAMP, args.loss).run(seconds)
        with tempfile.TemporaryDirectory() as scratch:
            for robot in robots:
                save_map(robot.slam, Path(scratch, robot.member.name))
            judge = Judge(tours, [Path(scratch, name) for name in NAMES])
        scores = []
        for rank, robot in enumerate(robots):
            published = [(s.stamp, *s.pose[:2], *s.covariance[:2, :2].ravel()) for s in robot.steps]
            trees = robot.slam.landmarks()
            scores += [
                judge.path_gap(rank, robot.run.stamps, robot.run.poses[:, :2]),
                judge.poses_inside(rank, np.array(published)),
                judge.trees_inside(trees.positions, trees.covariances),
                robot.member.sent_bytes / seconds / 1e3,
                robot.fleet_seconds / seconds,
            ]
        table = np.reshape(scores, (len(robots), -1))
        results.append([table[:, 0].max(), *table[:, 1:].mean(axis=0)])
        row(seed, *results[-1])
    row("all", np.max(results, axis=0)[0], *np.mean(results, axis=0)[1:])


def ring(count: int, radio_m: float) -> list[float]:
    """Each robot shares trees with the one on either side."""
    angles = np.arange(count) * math.tau / count
    centres = RING_STEP_M / 2 / math.sin(math.pi / count) * np.exp(1j * angles)
    tours = forest_tours(1, np.column_stack([centres.real, centres.imag]), radius=9.0, laps=1.2)
    drives = [
        Pattern(t.drive.world.trunks, t.drive.route, 13.0, math.pi, 0.04, n)
        for n, t in enumerate(tours)
    ]
    robots = [Robot(f"r{rank:02}", drive.readings()) for rank, drive in enumerate(drives)]
    place_of, radio = dict(zip(robots, centres, strict=True)), Radio(robots, 0.0)
    radio.are_in_range = lambda first, second: abs(place_of[first] - place_of[second]) < radio_m
    agreed_at = math.nan
    while radio.now < RING_S:
        radio.run(1.0)
        if (
            len({r.member.outcome and r.member.outcome.frame.founder for r in robots})
            == 1
            < radio.now
        ):
            agreed_at = radio.now if math.isnan(agreed_at) else agreed_at
    costs = [
        (1e3 * r.fleet_seconds, r.member.sent_bytes / 1e3, r.received_bytes / 1e3) for r in robots
    ]
    neighbours = np.mean([len(robot.member.outcome.neighbours) for robot in robots])
    return [neighbours, *np.mean(costs, axis=0) / RING_S, agreed_at]


def sizes(args: argparse.Namespace) -> None:
    heading(
        "robots",
        "radio, m",
        "neighbours",
        "CPU ms/s",
        "sent kB/s",
        "received kB/s",
        "one frame at, s",
    )
    for radio_m in (RADIO_M, math.inf):
        for count in map(int, args.inputs):
            row(count, f"{radio_m:.0f}", *ring(count, radio_m))


def _together(drives: list[list], truths: list[np.ndarray]) -> list[object]:
    """All start at once. A truth has rows of a stamp, x and y."""
    starts = [drive[0].stamp for drive in drives]
    drives = [
        [replace(r, stamp=r.stamp - start) for r in drive]
        for drive, start in zip(drives, starts, strict=True)
    ]
    robots = [Robot(f"r{rank}", drive) for rank, drive in enumerate(drives)]
    seconds = max(drive[-1].stamp for drive in drives) + 3 * SETTLING_S
    Radio(robots, 0.0, round_s=10.0).run(seconds)
    found, real = [], []
    for robot, truth, start in zip(robots, truths, starts, strict=True):
        is_covered = robot.run.covers(truth[:, 0] - start)
        found.append(robot.run.points_at(truth[is_covered, 0] - start))
        real.append(truth[is_covered, 1:3])
    frames = {robot.member.outcome.frame.founder for robot in robots}
    refusals = sum(robot.member.dropped().total() for robot in robots)
    sent = max(robot.member.sent_bytes for robot in robots) / seconds / 1e3
    return [len(frames), aligned_rmse(np.vstack(found), np.vstack(real)), refusals, sent]


def logs(args: argparse.Namespace) -> None:
    heading("frames", "RMSE", "refusals", "kB/s")
    folders = list(map(Path, args.inputs))
    row(
        *_together(
            [list(CsvLog(each).readings()) for each in folders],
            [np.loadtxt(each / "truth.tum") for each in folders],
        )
    )


def parts(args: argparse.Namespace) -> None:
    heading("log", "frames", "RMSE", "refusals", "kB/s")
    for log in map(Path, args.inputs):
        row(
            log.name,
            *_together(in_parts(list(CsvLog(log).readings())), [np.loadtxt(log / "truth.tum")] * 3),
        )


if __name__ == "__main__":
    studies = {each.__name__: each for each in (seeds, sizes, logs, parts)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("study", choices=studies)
    parser.add_argument("inputs", nargs="+")
    parser.add_argument("--loss", type=float, default=0.0)
    arguments = parser.parse_args()
    studies[arguments.study](arguments)
