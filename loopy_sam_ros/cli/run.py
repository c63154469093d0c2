"""`loopy-sam run INPUT --out DIR`."""

from __future__ import annotations

import argparse
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from loopy_sam_ros.cli import inputs
from loopy_sam_ros.cli.progress import note, progress_bar
from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.errors import InputError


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
    inputs.add_convention_argument(parser)
    add("--no-gps", dest="gps", action="store_false", help="ignore GPS fixes")
    add("--no-report", dest="report", action="store_false", help="do not draw report.png")


def _map_graph(config: Config, args: argparse.Namespace) -> dict[str, Any]:
    from loopy_sam_ros.cli.graph_run import replay_graph
    from loopy_sam_ros.io.results import write_outcome

    source = inputs.open_graph(args.input, args.out, args.convention)
    with progress_bar(args.input.name) as advance:
        outcome = replay_graph(args.input, source, config, advance)
    for text in source.notes:
        note(text)
    return write_outcome(outcome, args.out, report=args.report)


def _map(config: Config, args: argparse.Namespace) -> dict[str, Any]:
    if not inputs.is_recording(args.input):
        return _map_graph(config, args)
    slam, recorder = inputs.map_recording(args.input, config, gps=args.gps)
    return recorder.write(slam, args.out, report=args.report)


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
