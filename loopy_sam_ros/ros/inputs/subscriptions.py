"""Subscriptions: messages in, readings out, in the order of their stamps."""

from __future__ import annotations

import heapq
import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from operator import attrgetter
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.exceptions import InvalidTopicNameException
from rclpy.expand_topic_name import expand_topic_name
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from rclpy.validate_full_topic_name import validate_full_topic_name
from sensor_msgs.msg import LaserScan, NavSatFix, PointCloud2

from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.frontend.sensors import cdr, messages
from loopy_sam_ros.frontend.sensors.frames import frame_name
from loopy_sam_ros.readings import Reading
from loopy_sam_ros.ros import qos, tf
from loopy_sam_ros.ros.inputs.initial_pose import read_hint
from loopy_sam_ros.ros.node.slam_thread import SlamThread
from loopy_sam_ros.ros.stamps import ExactStamps

# Five seconds of 40 Hz odometry and two of a 25 Hz laser, both replayed at 20 times real time.
ODOMETRY_DEPTH = 4000
SCAN_DEPTH = 1000
# Messages arrive during a pass too. Passes are limited so that a flood cannot starve the timers.
MAX_PASSES = 3
# Every wake of the executor takes the interpreter from the solver, so a burst is taken in batches
# this many seconds apart. A few wakes in a row, such as a scan after its odometry, never wait.
BATCH_PERIOD = 0.01
FREE_BATCHES = 4
MALFORMED = "malformed"
TOPICS = {"odom": Odometry, "scan": LaserScan, "detections": PointCloud2, "fix": NavSatFix}
ODOMETRY_TF = "odom by TF"

Converter = Callable[[Any], Reading]


def _odometry_from_bytes(data: bytes) -> Reading:
    """Odometry is most of the traffic, and building its Python message is most of its cost."""
    try:
        if data[:2] == cdr.LITTLE_ENDIAN:
            return cdr.odometry(data)
        return messages.odometry(deserialize_message(data, Odometry))
    except InputError:
        raise
    except (ValueError, RuntimeError):
        raise InputError("not a valid Odometry message; check its publisher") from None


def check_topic_names(node: Node, config: Config) -> None:
    for name in TOPICS:
        topic = getattr(config, f"{name}_topic") or name
        try:
            validate_full_topic_name(
                expand_topic_name(topic, node.get_name(), node.get_namespace())
            )
        except (InvalidTopicNameException, ValueError):
            raise InputError(f"setting {name}_topic is {topic!r}; use a ROS name") from None


def _take_all(subscription: Any) -> int:
    """Run the callback on the waiting messages, as the executor would. Returns their number."""
    depth: int = subscription.qos_profile.depth
    with subscription.handle:
        for count in range(depth):
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
            if taken is None:
                return count
            subscription.callback(taken[0])
    return depth


class Subscriptions:
    """Feeds the solver's inbox, between `open` and `close`.

    The executor takes one message from each topic in turn, so after a stall the scans would run
    far ahead of their odometry. Each callback therefore takes all that waits, oldest first. That
    also spares the executor's cost per message, which is most of the work in a fast replay.
    """

    def __init__(self, node: Node, config: Config, solver: SlamThread, stamps: ExactStamps) -> None:
        self.received: Counter[str] = Counter()
        self.dropped: Counter[str] = Counter()
        self.odometry_stamp = -math.inf
        self._node = node
        self._config = config
        self._solver = solver
        self._stamps = stamps
        self._map_frame = frame_name(config.map_frame)
        self._pending: defaultdict[str, list[Reading]] = defaultdict(list)
        self._draining = False
        self._paced_until = 0.0
        self._subscriptions: dict[str, Any] = {}

    def open(self) -> None:
        self._listener = tf.Listener(self._node, self._receive_transforms)
        self._subscriptions = dict(
            zip(("tf_static", "tf"), self._listener.subscriptions, strict=True)
        )
        self._subscribe("odom", _odometry_from_bytes)
        self._subscribe("scan", messages.scan)
        self._subscribe("detections", messages.detections)
        self._subscribe("fix", messages.fix)
        # Reliable, unlike the sensors: a click is sent only once.
        self._subscriptions["initialpose"] = self._node.create_subscription(
            PoseWithCovarianceStamped, "initialpose", self._receive_hint, qos.reliable(10)
        )

    def close(self) -> None:
        self.drain()
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.popitem()[1])

    def _subscribe(self, name: str, convert: Converter) -> None:
        self._subscriptions[name] = self._node.create_subscription(
            TOPICS[name],
            getattr(self._config, f"{name}_topic") or name,
            self._receiver(name, convert),
            qos.sensor(ODOMETRY_DEPTH if name == "odom" else SCAN_DEPTH),
            raw=convert is _odometry_from_bytes,
        )

    def topic(self, name: str) -> str:
        """The name after namespaces and remapping."""
        return str(self._subscriptions[name].topic_name)

    def drain(self) -> None:
        """Move all that has arrived to the inbox."""
        if self._draining:
            return
        self._draining = True
        try:
            self._keep_pace()
            self._take_waiting()
        finally:
            self._draining = False
        batch = [*self._pending.pop("tf_static", ())]
        batch += heapq.merge(*self._pending.values(), key=attrgetter("stamp"))
        self._pending.clear()
        if batch:
            self._solver.inbox.put(batch)

    def _keep_pace(self) -> None:
        now = time.monotonic()
        self._paced_until = max(self._paced_until + BATCH_PERIOD, now - FREE_BATCHES * BATCH_PERIOD)
        if self._paced_until > now:
            time.sleep(self._paced_until - now)

    def _take_waiting(self) -> None:
        for _ in range(MAX_PASSES):
            if sum(map(_take_all, self._subscriptions.values())) == 0:
                return

    def _receiver(self, name: str, convert: Converter) -> Callable[[Any], None]:
        def receive(message: Any) -> None:
            self.received[name] += 1
            try:
                reading = convert(message)
            except InputError as error:
                self._reject(name, error)
            else:
                self._pending[name].append(reading)
                if name == "odom":
                    self.odometry_stamp = reading.stamp
                elif name != "fix":
                    self._stamps.remember(reading.stamp, message.header.stamp)
            self.drain()

        return receive

    def _receive_transforms(self, message: Any, static: bool) -> None:
        name = "tf_static" if static else "tf"
        try:
            transforms = messages.transforms(message, static)
        except InputError as error:
            self._reject(name, error)
            return
        odom_frame = self._solver.status.odom_frame
        for transform in transforms:
            parent = frame_name(transform.parent)
            if parent != self._map_frame:  # the node hears its own map → odom
                self._pending[name].append(transform)
            if parent == odom_frame and not static:
                self.received[ODOMETRY_TF] += 1
                self.odometry_stamp = transform.stamp
        self.drain()

    def _receive_hint(self, message: Any) -> None:
        try:
            hint = read_hint(message, self._map_frame)
        except InputError as error:
            self.dropped[MALFORMED] += 1
            self._node.get_logger().warning(f"{self.topic('initialpose')}: {error}")
        else:
            self.drain()
            self._solver.set_pose(hint)

    def _reject(self, name: str, error: InputError) -> None:
        self.dropped[MALFORMED] += 1
        self._node.get_logger().warning(f"{self.topic(name)}: {error}", throttle_duration_sec=10.0)
