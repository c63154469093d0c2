"""`loopy-sam simulate SCENARIO --out DIR`."""

from __future__ import annotations

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="the world to drive through: park")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder for the bag and truth"
    )
    parser.add_argument("--seed", type=int, default=0, help="picks the trees and noise (default 0)")


def main(args: argparse.Namespace) -> int:
    from loopy_sam_ros.sim.scenarios import simulate

    simulate(args.scenario, args.out, args.seed)
    print(f"Wrote bag, truth.tum and truth_landmarks.csv in {args.out}")
    return 0
