"""`loopy-sam play BAG [--rate R] [--loop]`."""

from __future__ import annotations

import argparse
import math
import signal
import sys
from importlib.util import find_spec
from pathlib import Path

from loopy_sam_ros.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", type=Path, metavar="BAG", help="a ROS 2 or ROS 1 bag")
    parser.add_argument(
        "--rate", type=float, default=1.0, metavar="R", help="times real time (default 1)"
    )
    parser.add_argument("--loop", action="store_true", help="start again at the end")
    parser.add_argument(
        "--wait",
        type=float,
        default=10.0,
        metavar="SECONDS",
        help="how long to wait for a subscriber before starting (default 10)",
    )


def main(args: argparse.Namespace) -> int:
    if not 0 < args.rate < math.inf:
        raise InputError(f"--rate is {args.rate:g}; use a number above 0")
    if not args.wait >= 0:
        raise InputError(f"--wait is {args.wait:g}; use a number from 0 up")
    if find_spec("rclpy") is None:
        raise InputError("play needs rclpy; source ROS 2, or use `loopy-sam run` offline")

    from loopy_sam_ros.io.bags.reader import Bag
    from loopy_sam_ros.ros.player import open_player

    with Bag(args.bag) as bag, open_player(bag) as player:
        for note in player.notes:
            print(note, file=sys.stderr)
        try:
            if not player.wait_for_subscribers(args.wait, lambda: True) and args.wait > 0:
                print(f"no subscriber after {args.wait:g} s; playing anyway", file=sys.stderr)
            print(f"Playing {args.bag} at {args.rate:g} times real time", flush=True)
            player.play(args.rate)
            while args.loop:
                player.rewind()
                player.play(args.rate)
            player.flush()
        except KeyboardInterrupt:
            # The usual way to end a replay. Under a launch file, a second one follows.
            signal.signal(signal.SIGINT, signal.SIG_IGN)
        if bag.dropped:
            print(f"skipped {bag.dropped.total()} malformed messages", file=sys.stderr)
        print(f"Published {player.published.total()} messages")
    return 0
