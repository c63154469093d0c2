"""`loopy-sam convert victoria-park SOURCE BAG`."""

from __future__ import annotations

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("dataset", choices=["victoria-park"])
    parser.add_argument(
        "source", type=Path, metavar="SOURCE", help="the ASCII zip, or a folder of either edition"
    )
    parser.add_argument("bag", type=Path, metavar="BAG", help="the folder to create")


def main(args: argparse.Namespace) -> int:
    from loopy_sam_ros.io.bags.writer import refuse_existing, write_bag
    from loopy_sam_ros.io.text import victoria_park

    refuse_existing(args.bag)
    counts = write_bag(args.bag, victoria_park.load(args.source).readings())
    listed = ", ".join(f"{count} {topic}" for topic, count in sorted(counts.items()))
    print(f"Wrote {args.bag}: {listed}")
    return 0
