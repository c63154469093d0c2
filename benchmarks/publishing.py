"""What publishing a large map costs the node, as a share of one core.

    python benchmarks/publishing.py [--landmarks 10000] [--seconds 30] [--engine qr|wildfire]

The node's solver maps a forest as fast as it can, and then goes on in real time with a listener on
each topic. The cost includes the covariances, the messages and handing them to DDS.
"""

import argparse
import time
from collections import Counter
from collections.abc import Callable

import rclpy
from endless_forest import PERIOD_S, drive
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.estimates import Step
from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.node.map_store import MapStore
from loopy_sam_ros.ros.node.slam_thread import SlamThread
from loopy_sam_ros.ros.outputs.publishers import Publishers
from loopy_sam_ros.ros.process import isolate_network
from loopy_sam_ros.ros.runtime import ros_context
from loopy_sam_ros.ros.stamps import ExactStamps
from loopy_sam_ros.slam import SlamCore

TOPICS = {
    "pose": PoseWithCovarianceStamped,
    "path": Path,
    "landmarks": PointCloud2,
    "markers": MarkerArray,
}


class TimedOutputs(Publishers):
    seconds = 0.0

    def publish_step(self, slam: SlamCore, step: Step) -> None:
        start = time.thread_time()
        super().publish_step(slam, step)
        self.seconds += time.thread_time() - start

    def publish_map(self, slam: SlamCore, step: Step | None) -> None:
        start = time.thread_time()
        super().publish_map(slam, step)
        self.seconds += time.thread_time() - start


def count_as(topic: str, heard: Counter[str]) -> Callable[[bytes], None]:
    return lambda _: heard.update([topic])


def measure(config: Config, landmarks: int, seconds: float) -> None:
    node, readings, heard = rclpy.create_node("publishing"), drive(), Counter[str]()
    outputs = TimedOutputs(node, config, ExactStamps(1))
    solver = SlamThread(config, MapStore(config, None), outputs, node.get_logger())
    solver.start()
    while outputs.landmark_count < landmarks:
        for _ in range(config.scan_queue_size):
            solver.inbox.put(next(readings))
        while len(solver.inbox):
            time.sleep(0.002)
    for topic, kind in TOPICS.items():
        node.create_subscription(kind, topic, count_as(topic, heard), qos.reliable(10), raw=True)
    start, cost_before = time.monotonic(), outputs.seconds
    for step in range(1, round(seconds / PERIOD_S) + 1):
        solver.inbox.put(next(readings))
        while (wait := start + step * PERIOD_S - time.monotonic()) > 0:
            rclpy.spin_once(node, timeout_sec=wait)
    cost, wall = outputs.seconds - cost_before, time.monotonic() - start
    solver.stop()
    print(f"map         {outputs.landmark_count} landmarks, {solver.status.steps} poses")
    print(f"received    {dict(heard)} in {wall:.0f} s")
    print(f"publishing  {100 * cost / wall:.1f}% of one core")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--landmarks", type=int, default=10_000)
    parser.add_argument("--seconds", type=float, default=30.0)
    parser.add_argument("--engine", choices=SETTINGS["engine"].choices, default="qr")
    args = parser.parse_args()
    isolate_network()
    with ros_context():
        measure(Config(engine=args.engine), args.landmarks, args.seconds)


if __name__ == "__main__":
    main()
