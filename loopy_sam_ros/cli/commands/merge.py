"""`loopy-sam merge MAP... --out DIR`."""

from __future__ import annotations

import argparse
from pathlib import Path

from loopy_sam_ros.cli import options
from loopy_sam_ros.cli.progress import note, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "maps", type=Path, nargs="+", metavar="MAP", help="saved maps; the first keeps its ids"
    )
    options.add_result_arguments(parser)


def main(args: argparse.Namespace) -> int:
    from loopy_sam_ros.cli.merge_run import merge
    from loopy_sam_ros.cli.run_map import RunMap
    from loopy_sam_ros.io.reports.files import write_results

    config = options.prepare(args, {"mode": "mapping", "map_start_pose": "", "engine": "qr"})
    paths = [path / "map.loopy" if path.is_dir() else path for path in args.maps]
    slam, results = merge(paths, config)
    saved = RunMap(args.out, paths)
    saved.save(slam)
    summary = write_results(results, args.out, report=args.report)
    saved.take_name()
    for text in results.notes:
        note(text)
    for text in results.warnings:
        warn(text)
    joined = sum(each["joined"] for each in summary["maps"])
    print(
        f"{joined} of {len(paths)} maps, {summary['landmarks']} landmarks, "
        f"{summary['merged']} duplicates joined, chi2 {summary['chi2']:.2f}"
    )
    print("Changes:", ", ".join(f"{count} {kind}" for kind, count in summary["changes"].items()))
    print(f"Results are in {args.out}")
    return 0
