"""`loopy-sam demo [--out DIR]`: map the simulated park, live if ROS 2 is there."""

from __future__ import annotations

import argparse
import importlib
import json
from importlib.util import find_spec
from pathlib import Path

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.ros.launching import ZENOH_ADVICE, uses_zenoh

RATE = 10.0
QUEUE = 10_000  # the whole drive, so that a slow machine finishes late and loses nothing
NODE_START_TIMEOUT = 60.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("out/demo"),
        metavar="DIR",
        help="the folder for the simulated bag and the results (default out/demo)",
    )


def main(args: argparse.Namespace) -> int:
    from loopy_sam_ros.sim.scenarios import simulate

    importlib.import_module("matplotlib")  # if it is missing, say so before the drive
    out: Path = args.out.absolute()
    print("Simulating a drive through a park", flush=True)
    simulate("park", out)
    missing = [name for name in ("rclpy", "tf2_msgs") if find_spec(name) is None]
    if missing:
        print(f"No ROS 2 here ({missing[0]} is missing): mapping the bag offline", flush=True)
        _map_offline(out)
    else:
        if uses_zenoh():
            print(ZENOH_ADVICE, flush=True)
        print(f"Playing it to the node over DDS at {RATE:g} times real time", flush=True)
        _map_live(out)
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    print(
        f"{summary['steps']} steps, {summary['landmarks']} landmarks, "
        f"{sum(summary['dropped'].values())} readings dropped, "
        f"{_path_error(out):.2f} m RMSE from the true path after alignment"
    )
    print(f"Report: {out / 'report.png'}")
    return 0


def _map_offline(out: Path) -> None:
    from loopy_sam_ros.cli.commands import run

    parser = argparse.ArgumentParser()
    run.add_arguments(parser)
    run.main(parser.parse_args([str(out / "bag"), "--out", str(out)]))


def _map_live(out: Path) -> None:
    from loopy_sam_ros.io.bags.reader import Bag
    from loopy_sam_ros.ros.player import open_player
    from loopy_sam_ros.ros.process import isolate_network, node_process

    isolate_network()
    parameters = {"use_sim_time": True, "output_directory": str(out), "scan_queue_size": QUEUE}
    report = out / "report.png"
    earlier = report.stat().st_mtime_ns if report.exists() else None
    with (
        node_process(parameters) as node,
        Bag(out / "bag") as bag,
        open_player(bag) as player,
    ):
        if player.wait_for_subscribers(NODE_START_TIMEOUT, lambda: node.poll() is None):
            player.play(RATE)
            player.flush()
    if node.returncode != 0:
        raise InputError(f"the node ended with code {node.returncode}; see its messages above")
    if not report.exists() or report.stat().st_mtime_ns == earlier:
        advice = ZENOH_ADVICE if uses_zenoh() else "Allow UDP on the loopback interface"
        raise InputError(f"the node heard nothing. {advice}")


def _path_error(out: Path) -> float:
    import numpy as np

    from loopy_sam_ros.geometry.se2 import fit_rigid, transform_points

    path, truth = np.loadtxt(out / "trajectory.tum", ndmin=2), np.loadtxt(out / "truth.tum")
    true = np.column_stack([np.interp(path[:, 0], truth[:, 0], truth[:, axis]) for axis in (1, 2)])
    aligned = transform_points(fit_rigid(path[:, 1:3], true), path[:, 1:3])
    return float(np.sqrt(np.square(aligned - true).sum(axis=1).mean()))
