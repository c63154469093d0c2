"""Three node processes over DDS, in a simulated forest, with no GPS and unknown starts.

    python benchmarks/fleet_nodes.py [--seed N] [--rate R] [--alone] [--hardships]

--alone first plays the same bag to nodes without `fleet`, to compare the step times.
--hardships loses 30% of the messages, cuts one robot off for a minute, kills and restarts another,
and adds peers that send garbage, huge messages and a false map.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import rclpy
from fleet_score import TITLES, Judge
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.executors import SingleThreadedExecutor
from std_msgs.msg import UInt8MultiArray
from table import heading, row

from loopy_sam_ros.fleet.network import wire
from loopy_sam_ros.io.bags.writer import write_bag
from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.fleet.link import BEACONS, map_topic, unwrapped, wrapped
from loopy_sam_ros.ros.process import isolate_network, node_process
from loopy_sam_ros.ros.runtime import ros_context
from loopy_sam_ros.sim.drive import START_STAMP
from loopy_sam_ros.sim.fleet.grounds import NAMES, all_readings, fleet_of_three
from loopy_sam_ros.sim.fleet.liar import falsified

LOSS, CUT_OFF, KILLED, LIAR = 0.3, "cedar", "birch", "liar"
PARTITION_S, KILLED_AT_S, SETTLING_S = (30.0, 90.0), 100.0, 12.0
TOPICS = [BEACONS, *map(map_topic, (*NAMES, LIAR))]


class Network:
    """Each node has its own copy of the fleet's topics, and this carries messages between them."""

    def __init__(self, *, is_hard: bool) -> None:
        self.node, self._is_hard = rclpy.create_node("network"), is_hard
        self.executor, self._rng = SingleThreadedExecutor(), np.random.default_rng(0)
        self.executor.add_node(self.node)
        self.sent, self.poses, self.second = Counter(), defaultdict(list), 0.0
        self._publishers = {}
        for name in NAMES:
            for topic in TOPICS:
                self._publishers[name, topic] = self.node.create_publisher(
                    UInt8MultiArray, f"/{name}{topic}", qos.sensor(50)
                )
            for topic in (BEACONS, map_topic(name)):
                self.node.create_subscription(
                    UInt8MultiArray,
                    f"/{name}{topic}",
                    partial(self._carry, name, topic),
                    qos.sensor(50),
                    raw=True,
                )
            self.node.create_subscription(
                PoseWithCovarianceStamped,
                f"/{name}/pose",
                partial(self._note, name),
                qos.reliable(500),
            )
        if is_hard:
            self.node.create_timer(2.0, self._send_junk)

    def _note(self, name: str, message: PoseWithCovarianceStamped) -> None:
        stamp, place = message.header.stamp, message.pose.pose.position
        self.poses[name].append(
            (
                stamp.sec + stamp.nanosec / 1e9,
                place.x,
                place.y,
                *message.pose.covariance[[0, 1, 6, 7]],
            )
        )
        self.second = self.poses[name][-1][0] - START_STAMP

    def _carry(self, sender: str, topic: str, raw: bytes) -> None:
        try:
            message = wire.decode(unwrapped(raw))
        except wire.RefusedError:
            return
        if message.name != sender:  # it was carried here
            return
        self.sent[sender] += len(raw)
        is_parted = self._is_hard and PARTITION_S[0] < self.second < PARTITION_S[1]
        for name in NAMES:
            is_lost = self._is_hard and self._rng.random() < LOSS
            if name != sender and not (is_lost or (is_parted and CUT_OFF in (name, sender))):
                self._publishers[name, topic].publish(raw)
            if self._is_hard and sender == NAMES[0]:
                lie = wrapped(wire.encode(falsified(message, LIAR)))
                self._publishers[name, BEACONS if topic == BEACONS else TOPICS[-1]].publish(lie)

    def _send_junk(self) -> None:
        for name in NAMES:
            for size in (300, 200_000):
                self._publishers[name, BEACONS].publish(wrapped(self._rng.bytes(size)))

    def spin(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            self.executor.spin_once(timeout_sec=0.05)


def start_node(stack: ExitStack, name: str, out: Path, *, fleet: bool) -> subprocess.Popen:
    settings = {"use_sim_time": True, "fleet": fleet, "output_directory": str(out / name)}
    settings["map_file_name"] = str(out / f"{name}.loopy")
    remaps = [f"__ns:=/{name}", *(f"{topic}:=/{name}{topic}" for topic in TOPICS)]
    words = [word for each in remaps for word in ("-r", each)]
    return stack.enter_context(node_process(settings, [*words, "--log-level", "warn"]))


def drive(
    bag: Path, out: Path, rate: float, *, fleet: bool, is_hard: bool
) -> tuple[Network, float]:
    """Also returns how long it took."""
    with ros_context(), ExitStack() as stack:
        network = Network(is_hard=is_hard)
        nodes = {name: start_node(stack, name, out, fleet=fleet) for name in NAMES}
        while not all(network.node.count_subscribers(f"/{name}/odom") for name in NAMES):
            network.spin(0.1)
        command = [sys.executable, "-m", "loopy_sam_ros.cli", "play", bag, "--rate", str(rate)]
        start = time.monotonic()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as player:
            while player.poll() is None:
                network.spin(0.1)
                if is_hard and network.second > KILLED_AT_S and KILLED in nodes:
                    (killed := nodes.pop(KILLED)).kill()
                    killed.wait()
                    start_node(stack, KILLED, out, fleet=fleet)
        network.spin(SETTLING_S * fleet)
        return network, time.monotonic() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rate", type=float, default=1.0)
    parser.add_argument("--alone", action="store_true")
    parser.add_argument("--hardships", action="store_true")
    args = parser.parse_args()
    isolate_network()
    tours = fleet_of_three(args.seed, laps=2.0 if args.hardships else 1.5)
    with tempfile.TemporaryDirectory() as scratch:
        bag, alone, out = (Path(scratch, name) for name in ("bag", "alone", "fleet"))
        write_bag(bag, all_readings(tours), keeps_topics=True)
        if args.alone:
            drive(bag, alone, args.rate, fleet=False, is_hard=False)
        network, seconds = drive(bag, out, args.rate, fleet=True, is_hard=args.hardships)
        judge = Judge(tours, [out / f"{name}.loopy" for name in NAMES])
        heading("robot", *TITLES, "kB/s", "step ms, median / p99", "alone", "dropped")
        for rank, name in enumerate(NAMES):
            path = np.loadtxt(out / name / "trajectory.tum")
            trees = np.loadtxt(out / name / "landmarks.csv", delimiter=",", skiprows=1)
            summaries = [
                json.loads((each / name / "summary.json").read_text())
                for each in (out, alone)
                if each.exists()
            ]
            times = ["{median:.2f} / {p99:.1f}".format(**each["step_ms"]) for each in summaries]
            row(
                name,
                judge.path_gap(rank, path[:, 0], path[:, 1:3]),
                judge.poses_inside(rank, np.array(network.poses[name])),
                judge.trees_inside(trees[:, 1:3], trees[:, [3, 4, 4, 5]].reshape(-1, 2, 2)),
                network.sent[name] / seconds / 1e3,
                *(*times, "-")[:2],
                summaries[0]["dropped"],
            )


if __name__ == "__main__":
    main()
