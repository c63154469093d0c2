"""`loopy-sam run INPUT --out DIR`."""

from __future__ import annotations

import argparse
from typing import Any

from loopy_sam_ros.cli import inputs, options
from loopy_sam_ros.cli.progress import note, progress_bar
from loopy_sam_ros.config import SETTINGS, Config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_arguments(parser)
    parser.add_argument(
        "--engine", choices=SETTINGS["engine"].choices, help="the incremental solver"
    )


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
    config = options.prepare(args, [f"engine={args.engine}"] if args.engine else [])
    _print_summary(_map(config, args))
    print(f"Results are in {args.out}")
    return 0
