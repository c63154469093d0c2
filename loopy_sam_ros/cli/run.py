"""`loopy-sam run INPUT --out DIR`."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from loopy_sam_ros.cli.progress import note, progress_bar
from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.errors import InputError

if TYPE_CHECKING:
    from loopy_sam_ros.io.bag import Bag
    from loopy_sam_ros.io.csv_log import CsvLog
    from loopy_sam_ros.readings import Reading


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, metavar="INPUT", help="a bag, a CSV log's folder or a graph file")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add("--engine", choices=SETTINGS["engine"].choices, help="the incremental solver")
    add("--config", type=Path, metavar="YAML", help="settings, flat or as a ROS parameter file")
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change one setting; may be repeated (see `loopy-sam settings`)",
    )
    add("--no-gps", dest="gps", action="store_false", help="ignore GPS fixes")
    add("--no-report", dest="report", action="store_false", help="do not draw report.png")


def _map_readings(
    source: Bag | CsvLog, readings: Iterable[Reading], config: Config, args: argparse.Namespace
) -> dict[str, Any]:
    from loopy_sam_ros.io.results import Recorder
    from loopy_sam_ros.readings import Fix
    from loopy_sam_ros.slam import Slam

    name = "/".join(args.input.resolve().parts[1:][-2:])  # many a bag is just named "bag"
    slam, recorder = Slam(config), Recorder(name)
    with progress_bar(name) as advance:
        for reading in readings:
            if isinstance(reading, Fix):
                recorder.add_fix(reading)
            for step in slam.add(reading):
                recorder.add(step)
                advance(source.progress)
        for step in slam.finish():
            recorder.add(step)
    slam.dropped.update(source.dropped)
    if not len(recorder):
        causes = ", ".join([*slam.notes, *(f"{n} dropped as {r}" for r, n in slam.dropped.items())])
        raise InputError(
            f"{args.input}: no pose could be estimated ({causes or 'too few readings'}); "
            "check that odometry and sightings share one clock"
        )
    for text in (*source.notes, *slam.notes):
        note(text)
    if recorder.has_fixes and config.use_gps and slam.datum is None:
        note("GPS never showed which way north is, so the map is not georeferenced; drive farther")
    return recorder.write(slam, args.out, report=args.report)


def _map_graph(config: Config, args: argparse.Namespace) -> dict[str, Any]:
    from loopy_sam_ros.cli.graph_run import replay_graph
    from loopy_sam_ros.io.graph_file import read_graph
    from loopy_sam_ros.io.results import write_outcome

    if (args.out / "graph.g2o").resolve() == args.input.resolve():
        raise InputError(f"{args.input}: the results would replace it; choose another --out")
    source = read_graph(args.input)
    with progress_bar(args.input.name) as advance:
        outcome = replay_graph(args.input, source, config, advance)
    for text in source.notes:
        note(text)
    return write_outcome(outcome, args.out, report=args.report)


def _map(config: Config, args: argparse.Namespace) -> dict[str, Any]:
    from loopy_sam_ros.io.bag import Bag, bag_paths
    from loopy_sam_ros.io.csv_log import CsvLog, log_files

    path: Path = args.input
    if not path.exists():
        raise InputError(f"{path}: no such file or folder; check the path")
    if bag_paths(path):
        with Bag(path) as bag:
            return _map_readings(bag, bag.readings(config, gps=args.gps), config, args)
    if log_files(path):
        log = CsvLog(path, gps=args.gps)
        return _map_readings(log, log.readings(), config, args)
    if path.is_dir():
        inside = [entry for entry in sorted(path.iterdir()) if bag_paths(entry)]
        fix = f"did you mean {inside[0]}?" if inside else "give a bag or a CSV log's folder"
        raise InputError(f"{path}: has neither metadata.yaml nor odometry.csv; {fix}")
    if path.suffix.lower() in (".zip", ".mat"):
        raise InputError(f"{path}: not a bag; unpack it, or see `loopy-sam convert --help`")
    return _map_graph(config, args)


def _print_summary(summary: dict[str, Any]) -> None:
    from loopy_sam_ros.io.settings_file import setting_lines

    print(
        f"{summary['steps']} steps, {summary['landmarks']} landmarks, chi2 {summary['chi2']:.2f}, "
        f"{summary['engine_seconds']:.2f} s in the {summary['engine']} engine"
    )
    if summary["dropped"]:
        print("Dropped:", ", ".join(f"{n} {reason}" for reason, n in summary["dropped"].items()))
    if datum := summary["datum"]:
        print(f"The map is east and north of {datum['latitude']:.8f}, {datum['longitude']:.8f}")
    if summary["calibration"]:
        lines = setting_lines(summary["calibration"])
        print("Self-calibration found these settings (calibration.yaml):", *lines, sep="\n    ")


def main(args: argparse.Namespace) -> int:
    from loopy_sam_ros.io.output import check_writable
    from loopy_sam_ros.io.settings_file import load_config

    engine = [f"engine={args.engine}"] if args.engine else []
    config = load_config(args.config, [*args.set, *engine])
    check_writable(args.out)
    if args.report and find_spec("matplotlib") is None:
        raise InputError("report.png needs matplotlib; install it or pass --no-report")
    _print_summary(_map(config, args))
    print(f"Results are in {args.out}")
    return 0
