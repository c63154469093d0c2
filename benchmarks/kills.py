"""Kill the mapping node with SIGKILL at random moments, and see what is left of its map.

    python benchmarks/kills.py [--kills 50] [--seed 0]

Each time the node maps the simulated park: a random stretch at ten times real time, so that maps
differ in size, then a random stretch in real time. The loss is how long before the kill the first
scan that the file lacks was sent. Exits with 1 if a map does not open or over 2 s are lost.
"""

from __future__ import annotations

import argparse
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage

from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io.bags.reader import Bag
from loopy_sam_ros.io.maps.map_file import load_map
from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.process import isolate_network, node_process
from loopy_sam_ros.ros.runtime import ros_context
from loopy_sam_ros.sim.scenarios import simulate

MOST_LOST = 2.0  # seconds
LEAD_IN_RATE, LONGEST_LEAD_IN, LONGEST_DRIVE = 10.0, 2.0, 3.0
TYPES = {"/odom": Odometry, "/scan": LaserScan, "/tf_static": TFMessage}

Message = tuple[str, float, bytes]


class Robot:
    """Plays the drive to the node in one namespace."""

    def __init__(self, namespace: str) -> None:
        self.node = rclpy.create_node("robot", namespace=namespace, start_parameter_services=False)
        self.scans_sent: list[tuple[float, float]] = []  # the stamp, and the wall time
        self._poses: list[Any] = []
        self._publishers = {
            "/odom": self.node.create_publisher(Odometry, "odom", qos.reliable(1000)),
            "/scan": self.node.create_publisher(LaserScan, "scan", qos.reliable(1000)),
            "/tf_static": self.node.create_publisher(TFMessage, "/tf_static", qos.latched()),
        }
        self.node.create_subscription(PoseWithCovarianceStamped, "pose", self._poses.append, 1)

    def drive(self, messages: list[Message], lead_in: float, real_time: float) -> None:
        """Returns `lead_in + real_time` seconds after the node's first pose."""
        due, last, heard_at = time.monotonic(), messages[0][1], None
        for topic, stamp, data in messages:
            if heard_at is None:
                rclpy.spin_once(self.node, timeout_sec=0)
                heard_at = time.monotonic() if self._poses else None
            is_fast = heard_at is not None and due < heard_at + lead_in
            due, last = due + (stamp - last) / (LEAD_IN_RATE if is_fast else 1.0), stamp
            time.sleep(max(due - time.monotonic(), 0.0))
            if heard_at is not None and due > heard_at + lead_in + real_time:
                return
            self._publishers[topic].publish(data)
            if topic == "/scan" and heard_at is not None:
                seconds, nanoseconds = np.frombuffer(data, "<i4", 2, 4).tolist()
                self.scans_sent.append((seconds + nanoseconds / 1e9, time.monotonic()))
        sys.exit("the node gave no pose")


def kill_once(messages: list[Message], path: Path, rng: random.Random) -> tuple[str, float]:
    """What became of the map, and the seconds lost."""
    namespace = f"/{path.stem}"  # a killed node lingers in the ROS graph
    robot = Robot(namespace)
    parameters = {"map_file_name": str(path)}
    with node_process(parameters, ["-r", f"__ns:={namespace}"], subprocess.DEVNULL) as node:
        robot.drive(messages, rng.uniform(0, LONGEST_LEAD_IN), rng.uniform(0, LONGEST_DRIVE))
        if node.poll() is not None:
            sys.exit("the node ended by itself")
        node.kill()
        killed_at = time.monotonic()
        node.wait()
    robot.node.destroy_node()
    outcome, newest = "not yet written", -np.inf
    if path.exists():
        try:
            outcome, newest = (
                "opened",
                load_map(path, Config()).mapper.keyframes.path()[0].max(initial=newest),
            )
        except InputError as error:
            print(error)
            outcome = "damaged"
    lacking = [sent_at for stamp, sent_at in robot.scans_sent if stamp > newest + 1e-6]
    return outcome, killed_at - min(lacking, default=killed_at)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng, results = random.Random(args.seed), []
    isolate_network()
    with tempfile.TemporaryDirectory() as scratch, ros_context():
        simulate("park", Path(scratch))
        with Bag(Path(scratch, "bag")) as bag:
            wanted = [entry for entry in bag.connections if entry.topic in TYPES]
            messages = [(c.topic, at / 1e9, bytes(data)) for c, at, data in bag.raw(wanted)]
        for kill in range(1, args.kills + 1):
            outcome, lost = kill_once(messages, Path(scratch, f"kill{kill}.loopy"), rng)
            print(f"kill {kill:3}: {outcome}, {lost:.2f} s lost", flush=True)
            results.append((outcome, lost))
    outcomes, losses = zip(*results, strict=True)
    print(", ".join(f"{outcomes.count(o)} {o}" for o in ("opened", "not yet written", "damaged")))
    print(f"seconds lost: median {np.median(losses):.2f}, most {max(losses):.2f}")
    return int("damaged" in outcomes or max(losses) > MOST_LOST)


if __name__ == "__main__":
    sys.exit(main())
