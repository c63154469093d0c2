"""Accuracy on simulated worlds and real recordings. Each study prints a Markdown table.

python benchmarks/accuracy.py worlds [--seeds N] [--worlds NAME...]
python benchmarks/accuracy.py patterns [--seeds N]
python benchmarks/accuracy.py victoria DATA [--only NAME...]
python benchmarks/accuracy.py gps DATA [--headings DEGREES...]
python benchmarks/accuracy.py logs DATA [--only NAME...]

Each takes --engine and --set KEY=VALUE. DATA holds the folders victoria_park and logs.
"""

import argparse
import math
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from table import heading, row

from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io.text import victoria_park
from loopy_sam_ros.io.text.csv_log import CsvLog
from loopy_sam_ros.io.text.settings_file import load_config
from loopy_sam_ros.sim import faults
from loopy_sam_ros.sim.patterns import cone_track, planted_orchard
from loopy_sam_ros.sim.scenarios import SCENARIOS
from loopy_sam_ros.sim.scoring import Verdict, run

MATCH_RADIUS = 1.0
ANTENNA = (3.78, 0.5)
SENSOR = ("range_sigma", "bearing_sigma")
ODOMETRY = ("odom_position_sigma", "odom_heading_sigma", "odom_turn_sigma")
# name: factors on settings, then on the odometry's distances and turns
STARTS = {
    "defaults": ({}, 1.0, 1.0),
    "sensor-x3": (dict.fromkeys(SENSOR, 3), 1.0, 1.0),
    "sensor-/3": (dict.fromkeys(SENSOR, 1 / 3), 1.0, 1.0),
    "odometry-x3": (dict.fromkeys(ODOMETRY, 3), 1.0, 1.0),
    "odometry-/3": (dict.fromkeys(ODOMETRY, 1 / 3), 1.0, 1.0),
    "distance+5-turn+8": ({}, 1.05, 1.08),
    "distance+5-turn-8": ({}, 1.05, 0.92),
    "distance-5-turn+8": ({}, 0.95, 1.08),
    "distance-5-turn-8": ({}, 0.95, 0.92),
}
PATTERNS = {
    "cones, 5 m/s": cone_track,
    "cones, 15 m/s": partial(cone_track, speed=15.0),
    "orchard, planted to 2 cm": planted_orchard,
}
LOGS = ("lost_in_the_woods", *(f"mrclam6_robot{number}" for number in range(1, 6)))


def summarize(name: str, verdicts: Sequence[Verdict]) -> None:
    def spread(measure: str, worst: Callable) -> str:
        values = [getattr(verdict.score, measure) for verdict in verdicts]
        return f"{worst(values):.3f}" + (f" / {np.median(values):.3f}" if len(values) > 1 else "")

    poses = np.concatenate([verdict.poses_inside for verdict in verdicts])
    landmarks = np.concatenate([verdict.landmarks_inside for verdict in verdicts])
    scores = spread("rmse", np.max), spread("precision", np.min), spread("recall", np.min)
    ghosts = sum(verdict.ghosts for verdict in verdicts)
    row(name, *scores, ghosts, f"{poses.mean():.1%}", f"{landmarks.mean():.1%}")


def worlds(args: argparse.Namespace, config: Config) -> None:
    """Worst and median over the seeds. Ellipses are judged with no alignment."""
    scores = (f"{name}, worst / median" for name in ("RMSE (m)", "precision", "recall"))
    heading("world", *scores, "left by walkers", "poses inside 95%", "landmarks inside 95%")
    everything = []
    for name in args.worlds:
        verdicts = []
        for seed in range(args.first_seed, args.first_seed + args.seeds):
            drive = SCENARIOS[name](seed)
            readings = (drive if args.sweep else drive.without_sweep()).readings()
            verdicts.append(run(readings, config).judge(drive, MATCH_RADIUS))
            if args.each:
                summarize(f"{name}, seed {seed}", verdicts[-1:])
        summarize(name, verdicts)
        everything += verdicts
    if len(args.worlds) > 1:
        summarize("all", everything)


def patterns(args: argparse.Namespace, config: Config) -> None:
    """Cone tracks and planted orchards. A false loop or a missed one leaves stray landmarks."""
    heading(
        "pattern", "seeds", "RMSE (m), worst / median", "with strays", "loops undone", "warnings"
    )
    for name, make in PATTERNS.items():
        errors, strays, undone, warnings = [], [], 0, 0
        for seed in range(args.first_seed, args.first_seed + args.seeds):
            pattern = make(seed)
            result = run(pattern.readings(), config)
            score = result.score(*pattern.truth(), pattern.landmarks, radius=0.8)
            errors.append(score.rmse)
            strays += [seed] * (score.precision < 0.99)
            undone += result.slam.mapper.statistics()["loops_undone"]
            warnings += len(result.slam.warnings())
        row(
            name,
            args.seeds,
            f"{max(errors):.3f} / {np.median(errors):.3f}",
            strays or 0,
            undone,
            warnings,
        )


def load_victoria(data: Path) -> tuple[list, np.ndarray, np.ndarray]:
    """The readings, and the stamps and positions of the reference GPS."""
    recording = victoria_park.load(data / "victoria_park" / "victoria_park_ascii.zip")
    reference = np.loadtxt(data / "victoria_park" / "gps_reference.tum")
    return list(recording.readings()), reference[:, 0], reference[:, 1:3]


def victoria(args: argparse.Namespace, config: Config) -> None:
    """The raw drive without GPS, from wrong settings and with miscalibrated odometry."""
    readings, stamps, reference = load_victoria(args.data)
    heading("start", "RMSE (m)", "landmarks")
    for name in args.only:
        factors, distance, turn = STARTS[name]
        changes = {key: factor * getattr(config, key) for key, factor in factors.items()}
        faulty = faults.without_fixes(readings)
        if (distance, turn) != (1.0, 1.0):
            faulty = faults.miscalibrated(faulty, distance=distance, turn=turn)
        result = run(faulty, config.updated(changes))
        rmse = result.score(stamps, reference, lever=ANTENNA).rmse
        row(name, rmse, len(result.slam.landmarks().ids))


def gps(args: argparse.Namespace, config: Config) -> None:
    """Fixes on alternate minutes, scored in the others with no alignment; then with jumps."""

    def is_fused(stamp: float) -> bool:
        return stamp // 60 % 2 == 0

    readings, stamps, reference = load_victoria(args.data)
    readings, unheard = list(faults.fixes_when(readings, is_fused)), ~is_fused(stamps)
    config = config.updated({"datum": victoria_park.ORIGIN})
    medians = ("median error in the other minutes (m)", "the same with jumps (m)")
    heading("start heading", *medians, "moved by jumps, RMS (m)", "at most (m)")
    for seed, degrees in enumerate(args.headings):
        turned = list(faults.odometry_turned(readings, math.radians(degrees)))
        runs = run(turned, config), run(faults.jumping_fixes(turned, seed=seed), config)
        errors = [np.median(r.errors(stamps[unheard], reference[unheard], ANTENNA)) for r in runs]
        moved = runs[1].errors(runs[0].stamps, runs[0].poses)
        row(f"{degrees:g}°", *errors, np.sqrt(np.mean(moved**2)), moved.max())


def logs(args: argparse.Namespace, config: Config) -> None:
    """The CSV logs against motion capture, with their ids and without."""
    heading("log", "ids", "RMSE (m)", "landmarks", "true landmarks", "precision", "recall")
    for name in args.only:
        folder = args.data / "logs" / name
        readings, truth = list(CsvLog(folder).readings()), np.loadtxt(folder / "truth.tum")
        posts = np.loadtxt(folder / "truth_landmarks.csv", delimiter=",", skiprows=1)[:, 1:3]
        for ids, given in (("yes", readings), ("no", faults.without_ids(readings))):
            result = run(given, config)
            score = result.score(truth[:, 0], truth[:, 1:3], posts, radius=MATCH_RADIUS)
            count = len(result.slam.landmarks().ids)
            row(name, ids, f"{score.rmse:.4f}", count, len(posts), score.precision, score.recall)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    studies, options = parser.add_subparsers(required=True, metavar="STUDY"), {}
    for study in (worlds, patterns, victoria, gps, logs):
        command = studies.add_parser(study.__name__, help=study.__doc__)
        command.set_defaults(study=study)
        options[study] = add = command.add_argument
        add("--engine", choices=SETTINGS["engine"].choices)
        add("--set", action="append", default=[], metavar="KEY=VALUE")
        if study not in (worlds, patterns):
            add("data", type=Path, metavar="DATA")
    add = options[worlds]
    add("--worlds", nargs="+", choices=SCENARIOS, default=["forest", "orchard", "walkers"])
    for study in (worlds, patterns):
        options[study]("--seeds", type=int, default=20, metavar="N")
        options[study]("--first-seed", type=int, default=0, metavar="N")
    add("--each", action="store_true", help="print a row for every seed too")
    add("--no-sweep", dest="sweep", action="store_false", help="cast a scan's beams all at once")
    options[victoria]("--only", nargs="+", choices=STARTS, default=list(STARTS))
    options[gps]("--headings", nargs="+", type=float, default=[0, 75, 180, -110], metavar="DEGREES")
    options[logs]("--only", nargs="+", choices=LOGS, default=LOGS)
    args = parser.parse_args()
    engine = [f"engine={args.engine}"] if args.engine else []
    try:
        args.study(args, load_config(None, [*args.set, *engine]))
    except (InputError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
