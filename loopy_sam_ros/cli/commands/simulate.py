"""`loopy-sam simulate SCENARIO --out DIR`."""

from __future__ import annotations

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "scenario",
        metavar="SCENARIO",
        help="a bag: park, forest, orchard, walkers, farm, hills, lidar, fleet and more; "
        "a graph file: eight, double-eight or exploration",
    )
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the data and truth")
    add("--seed", type=int, default=0, help="picks the trees, faults and noise (default 0)")
    add("--steps", type=int, metavar="N", help="the poses in a graph")
    add("--linear", action="store_true", help="give a graph exact headings, which makes it linear")
    add("--no-sweep", dest="sweep", action="store_false", help="cast a scan's beams all at once")


def main(args: argparse.Namespace) -> int:
    from loopy_sam_ros.sim.scenarios import simulate

    name = simulate(
        args.scenario, args.out, args.seed, steps=args.steps, linear=args.linear, sweep=args.sweep
    )
    paths = "truth-*.tum" if args.scenario == "fleet" else "truth.tum"
    print(f"Wrote {name}, {paths} and truth_landmarks.csv in {args.out}")
    return 0
