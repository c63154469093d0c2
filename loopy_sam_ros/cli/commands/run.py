"""`loopy-sam run INPUT --out DIR`."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from loopy_sam_ros.cli import options
from loopy_sam_ros.cli.interruption import Interruption
from loopy_sam_ros.cli.progress import note, progress_bar
from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io import recordings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_arguments(parser)
    parser.add_argument(
        "--engine", choices=SETTINGS["engine"].choices, help="the incremental solver"
    )
    parser.add_argument(
        "--map", type=Path, metavar="FILE", help="go on from this saved map, which is not changed"
    )
    parser.add_argument(
        "--localize", action="store_true", help="only track the robot in the --map, adding nothing"
    )


def _map_graph(config: Config, args: argparse.Namespace) -> dict[str, Any]:
    from loopy_sam_ros.cli.graph_run import replay_graph
    from loopy_sam_ros.io.reports.files import write_results

    source = options.open_graph(args.input, args.out, args.convention)
    with progress_bar(args.input.name) as advance:
        results = replay_graph(args.input, source, config, advance)
    for text in source.notes:
        note(text)
    return write_results(results, args.out, report=args.report)


def _print_summary(
    summary: dict[str, Any], directory: Path, calibration: Mapping[str, tuple[float, float]]
) -> None:
    from loopy_sam_ros.io.text.settings_file import setting_lines

    print(
        f"{summary['steps']} steps, {summary['landmarks']} landmarks, chi2 {summary['chi2']:.2f}, "
        f"{summary['engine_seconds']:.2f} s in the {summary['engine']} engine"
    )
    if summary["steps_by_state"].keys() != {"mapping"}:
        counts = ", ".join(f"{n} {state}" for state, n in summary["steps_by_state"].items())
        print(f"Steps: {counts}; {summary['state']} at the end")
    if summary["dropped"]:
        print("Dropped:", ", ".join(f"{n} {reason}" for reason, n in summary["dropped"].items()))
    if datum := summary["datum"]:
        print(f"The map is east and north of {datum['latitude']:.8f}, {datum['longitude']:.8f}")
    if lines := setting_lines(calibration):
        print("Self-calibration found these settings (calibration.yaml):", *lines, sep="\n    ")
    print(f"Results are in {directory}")


def _map_recording(config: Config, args: argparse.Namespace) -> None:
    from loopy_sam_ros.cli.passes import map_passes

    is_mapping = config.mode == "mapping"
    if not (is_mapping or config.map_file_name):
        raise InputError("localization needs a saved map; add --map FILE")
    with Interruption() as stop:
        for done in map_passes(args, config, stop, keep_saving=is_mapping):
            results = done.recorder.results(done.slam)
            summary = done.write(results, report=args.report)
            _print_summary(summary, done.directory, results.calibration)


def main(args: argparse.Namespace) -> int:
    mode = args.localize and "localization"
    flags = {"engine": args.engine, "map_file_name": args.map, "mode": mode}
    config = options.prepare(args, {name: str(value) for name, value in flags.items() if value})
    if recordings.is_recording(args.input):
        _map_recording(config, args)
    elif args.map or args.localize:
        raise InputError("--map and --localize are for bags and CSV logs; leave them out")
    else:
        _print_summary(_map_graph(config, args), args.out, {})
    return 0
