"""Dense stands and long days: the cost of `loopy-sam run` on CSV logs that have a truth.tum.

    python benchmarks/dense.py cost LOG... [--yardstick SCRIPT]
    python benchmarks/dense.py exactness LOG...
    python benchmarks/dense.py localization LOG...

A yardstick is any Python script that takes LOG and OUT.tum. CPU time is that of the whole command,
over all its threads.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from table import heading, row

from loopy_sam_ros.batch.newton import refine
from loopy_sam_ros.cli import main as cli
from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.estimates import Step
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.io.reports.recorder import Recorder
from loopy_sam_ros.io.text.csv_log import CsvLog
from loopy_sam_ros.slam import SlamCore
from loopy_sam_ros.sparse.supernodal import SupernodalCholesky
from loopy_sam_ros.sparse.supernodal_inverse import marginals

SAMPLES = 12


def execute(*words: object, python: object = sys.executable) -> tuple[float, float]:
    """The CPU seconds and the peak megabytes of a Python command."""
    child = subprocess.Popen(list(map(str, (python, *words))), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(f"{words} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def run_timed(times: Path, arguments: list[str]) -> None:
    """The command line, with the process's CPU time noted at each step."""
    marks, record = [], Recorder.record_step

    def note(recorder: Recorder, step: Step) -> None:
        marks.append(time.process_time())
        record(recorder, step)

    Recorder.record_step = note
    status = cli.main(arguments)
    np.save(times, marks)
    sys.exit(status)


def rmse(track: Path, log: Path) -> float:
    ours, truth = np.loadtxt(track), np.loadtxt(log / "truth.tum")
    places = np.column_stack([np.interp(ours[:, 0], truth[:, 0], truth[:, i]) for i in (1, 2)])
    aligned = se2.transform_points(se2.fit_rigid(ours[:, 1:3], places), ours[:, 1:3])
    return float(np.sqrt(np.square(aligned - places).sum(axis=1).mean()))


def runs(args: argparse.Namespace) -> Iterator[tuple[Path, str, Path]]:
    for log in args.logs:
        for engine in args.engines:
            with tempfile.TemporaryDirectory() as scratch:
                yield log, engine, Path(scratch)


def cost(args: argparse.Namespace) -> None:
    steps = "median step ms", "engine ms a step", "p99 ms", "worst ms", "last / first tenth"
    heading("log", "engine", "CPU s", "/ yardstick", "RMSE m", *steps, "peak MB", "map MB")
    for log, engine, out in runs(args):
        command = "run", log, "--out", out, "--no-report", "--engine", engine
        seconds, megabytes = execute(__file__, "timed", out / "times.npy", *command)
        ratio = "-"
        if args.yardstick:
            ratio = f"{seconds / execute(args.yardstick, log, out / 'other.tum')[0]:.1f}"
        summary = json.loads((out / "summary.json").read_text())
        median, p99, worst = summary["step_ms"].values()
        tenths = [np.ptp(part) for part in np.array_split(np.load(out / "times.npy"), 10)]
        times = median, 1e3 * summary["engine_seconds"] / summary["steps"], p99, worst
        row(
            log.name, engine, f"{seconds:.1f}", ratio, f"{rmse(out / 'trajectory.tum', log):.4f}",
            *(f"{each:.3g}" for each in times), f"{tenths[-1] / tenths[0]:.2f}", round(megabytes),
            round((out / "map.loopy").stat().st_size / 1e6),
        )  # fmt: skip


def against_optimum(slam: SlamCore) -> tuple[float, np.ndarray]:
    """The map's RMS distance from its graph's optimum, and each covariance over the exact one."""
    found, graph = slam.landmarks(), FactorGraph()
    graph.catch_up(slam.mapper.engine.estimate())
    refine(graph, tolerance=1e-10, iterations=100)
    factor = SupernodalCholesky(graph)
    factor.step(0.0)
    exact = marginals(factor, found.variables.tolist())[:, :2, :2]
    gaps = graph.values(found.variables) - found.positions
    ratios = np.linalg.eigvals(np.linalg.solve(exact, found.covariances)).real
    return float(np.sqrt(np.square(gaps).sum(axis=1).mean())), ratios.ravel()


def exactness(args: argparse.Namespace) -> None:
    """Covariances are compared along their best and worst directions."""
    heading("log", "engine", "when", "from optimum m", "least covariance ratio", "median ratio")
    for log, engine, _ in runs(args):
        slam, readings, live = SlamCore(Config(engine=engine)), list(CsvLog(log).readings()), []
        for count, reading in enumerate(readings, 1):
            slam.add(reading)
            if count % 100 == 0:
                slam.landmarks()  # as a node does, which keeps exact covariances coming
            if count % (len(readings) // SAMPLES) == 0:
                slam.mapper.close_keyframe()
                live.append(against_optimum(slam))
        slam.finish()
        for when, results in (("on the way", live), ("at the end", [against_optimum(slam)])):
            gaps, ratios = max(gap for gap, _ in results), np.concatenate([r for _, r in results])
            row(log.name, engine, when, f"{gaps:.4f}", ratios.min(), float(np.median(ratios)))


def localization(args: argparse.Namespace) -> None:
    heading("log", "engine", "median step ms", "p99 ms", "worst ms", "localized", "RMSE m")
    for log, engine, out in runs(args):
        command = "-m", "loopy_sam_ros.cli", "run", log, "--no-report", "--engine", engine
        execute(*command, "--out", out / "map")
        execute(*command, "--out", out, "--map", out / "map" / "map.loopy", "--localize")
        summary = json.loads((out / "summary.json").read_text())
        steps = json.loads((out / "map" / "summary.json").read_text())["steps"]
        share = f"{summary['steps_by_state'].get('localized', 0) / steps:.1%}"
        times = (f"{each:.3g}" for each in summary["step_ms"].values())
        row(log.name, engine, *times, share, rmse(out / "online.tum", log))


def main() -> None:
    if sys.argv[1:2] == ["timed"]:
        run_timed(Path(sys.argv[2]), sys.argv[3:])
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    studies, engines = {f.__name__: f for f in (cost, exactness, localization)}, SETTINGS["engine"]
    parser.add_argument("study", choices=studies)
    parser.add_argument("logs", type=Path, nargs="+", metavar="LOG")
    parser.add_argument("--engines", nargs="+", choices=engines.choices, default=engines.choices)
    parser.add_argument("--yardstick", type=Path, metavar="SCRIPT")
    args = parser.parse_args()
    studies[args.study](args)


if __name__ == "__main__":
    main()
