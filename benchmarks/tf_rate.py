"""How steadily map → odom comes while /tf is busy, as on a robot with many joints.

    python benchmarks/tf_rate.py [--transforms 30] [--hertz 50] [--seconds 10]

Exits with 1 if it falls below 95% of its set rate, or a gap is over two of its periods.
"""

from __future__ import annotations

import argparse
import sys
import time

import numpy as np
import rclpy
from tf2_msgs.msg import TFMessage

from loopy_sam_ros.config import Config
from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.outputs.messages import transform_message
from loopy_sam_ros.ros.process import isolate_network, node_process
from loopy_sam_ros.ros.runtime import ros_context


def arrivals(count: int, hertz: float, seconds: float) -> list[float]:
    node, start = rclpy.create_node("joints"), time.time()
    publisher = node.create_publisher(TFMessage, "/tf", qos.reliable(100))
    times: list[float] = []

    def send() -> None:
        now = time.time()
        wheels = transform_message(now, "odom", "base_link", (now - start, 0.0, 0.0))
        joints = [transform_message(now, "base_link", f"j{n}", (0, 0, 1)) for n in range(1, count)]
        publisher.publish(TFMessage(transforms=[wheels, *joints]))

    def note(data: bytes) -> None:
        if b"map\0" in data and b"base_link" not in data:
            times.append(time.monotonic())

    node.create_timer(1 / hertz, send)
    node.create_subscription(TFMessage, "/tf", note, qos.reliable(100), raw=True)
    while not times or times[-1] < times[0] + seconds:
        if not times and time.time() > start + 60:
            sys.exit("the node sent no transform")
        rclpy.spin_once(node, timeout_sec=0.1)
    return times


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--transforms", type=int, default=30)
    parser.add_argument("--hertz", type=float, default=50.0)
    parser.add_argument("--seconds", type=float, default=10.0)
    args = parser.parse_args()
    isolate_network()
    with ros_context(), node_process({}):
        gaps = np.diff(arrivals(args.transforms, args.hertz, args.seconds))
    print(f"{1 / gaps.mean():.1f} Hz, longest gap {1e3 * gaps.max():.0f} ms")
    period = Config().transform_publish_period
    return int(gaps.mean() > period / 0.95 or gaps.max() > 2 * period)


if __name__ == "__main__":
    sys.exit(main())
