"""Subscriptions: messages in, readings out, in the order of their stamps."""

from __future__ import annotations

import heapq
import importlib
import math
import struct
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial
from operator import attrgetter
from typing import Any, Protocol

from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.exceptions import InvalidTopicNameException
from rclpy.expand_topic_name import expand_topic_name
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from rclpy.validate_full_topic_name import validate_full_topic_name

from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.frontend.sensors.description import LITTLE_ENDIAN_CDR, ReadingKind, Role
from loopy_sam_ros.frontend.sensors.frames import frame_name, is_odometry_link
from loopy_sam_ros.frontend.sensors.kinds.points import POINTS
from loopy_sam_ros.frontend.sensors.kinds.transform import TF, TF_STATIC
from loopy_sam_ros.frontend.sensors.registry import sensor_kinds
from loopy_sam_ros.readings import Reading, Transform
from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.inputs.inbox import Inbox
from loopy_sam_ros.ros.inputs.initial_pose import Hint, read_hint
from loopy_sam_ros.ros.stamps import ExactStamps

# Five seconds of 40 Hz odometry and two of a 25 Hz laser, both replayed at 20 times real time.
ODOMETRY_DEPTH = 4000
SCAN_DEPTH = 1000
STATIC_DEPTH = 100
CLOUD_DEPTH = 40
# Messages arrive during a pass too. Passes are limited so that a flood cannot starve the timers.
MAX_PASSES = 3
# Every wake of the executor takes the interpreter from the solver, so a burst is taken in batches
# this many seconds apart. A few wakes in a row, such as a scan after its odometry, never wait.
BATCH_PERIOD = 0.01
FREE_BATCHES = 4
MALFORMED = "malformed"
ODOMETRY_TF = "odom by TF"


class PacedGroup(MutuallyExclusiveCallbackGroup):
    """The executor leaves these subscriptions alone until `due`, and runs its timers meanwhile."""

    due = 0.0

    def note_batch(self) -> None:
        now = time.monotonic()
        earliest = now - FREE_BATCHES * BATCH_PERIOD
        self.due = min(max(self.due + BATCH_PERIOD, earliest), now + BATCH_PERIOD)


class Consumer(Protocol):
    """Whoever works on the readings, on another thread."""

    inbox: Inbox

    @property
    def odom_frame(self) -> str: ...

    def set_pose(self, hint: Hint) -> None: ...


def _message_class(kind: ReadingKind) -> Any:
    package = kind.message_type.partition("/")[0]
    return getattr(importlib.import_module(f"{package}.msg"), kind.type_name)


def _deserialize(data: bytes, message_class: Any) -> Any:
    """Everything is taken as bytes. Left to rclpy, a field that its generated class refuses, such
    as the largest float on Humble, would raise inside the executor."""
    try:
        return deserialize_message(data, message_class)
    except (ValueError, RuntimeError, AssertionError, SystemError, MemoryError):
        name = message_class.__name__
        raise InputError(f"not a valid {name} message; check its publisher") from None


def _decode_raw(kind: ReadingKind, data: bytes) -> Sequence[Reading]:
    try:
        if kind.decode_cdr and data[:2] == LITTLE_ENDIAN_CDR:
            return kind.decode_cdr(data)
        return kind.decode(_deserialize(data, _message_class(kind)))
    except InputError:
        raise
    except (ValueError, ArithmeticError):
        raise InputError(f"not a valid {kind.type_name} message; check its publisher") from None


def _header_stamp(data: bytes) -> Time:
    order = "<" if data[:2] == LITTLE_ENDIAN_CDR else ">"
    seconds, nanoseconds = struct.unpack_from(f"{order}iI", data, 4)
    return Time(sec=seconds, nanosec=nanoseconds)


def check_topic_names(node: Node, config: Config) -> None:
    named = [
        (kind.setting, topic) for kind in sensor_kinds() for topic in kind.chosen_topics(config)
    ]
    for setting, topic in [*named, ("occupancy_topic", config.occupancy_topic)]:
        if topic and not _is_topic_name(node, topic):
            raise InputError(f"setting {setting} is {topic!r}; use a ROS name")


def _is_topic_name(node: Node, topic: str) -> bool:
    try:
        validate_full_topic_name(expand_topic_name(topic, node.get_name(), node.get_namespace()))
    except (InvalidTopicNameException, ValueError):
        return False
    return True


def take_all(subscription: Any) -> int:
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

    def __init__(
        self, node: Node, config: Config, consumer: Consumer, stamps: ExactStamps, group: PacedGroup
    ) -> None:
        self.received: Counter[str] = Counter()
        self.dropped: Counter[str] = Counter()
        self.odometry_stamp = self.view_stamp = -math.inf
        self._node = node
        self._config = config
        self._consumer = consumer
        self._stamps = stamps
        self._map_frame = frame_name(config.map_frame)
        self._pending: defaultdict[str, list[Reading]] = defaultdict(list)
        self._draining = False
        self._group = group
        self._subscriptions: dict[str, Any] = {}
        self._topics: dict[str, str] = {}

    def open(self) -> None:
        for kind, profile in (
            (TF_STATIC, qos.latched(STATIC_DEPTH)),
            (TF, qos.sensor(ODOMETRY_DEPTH)),
        ):
            self._subscribe(kind, kind.topic, f"/{kind.topic}", profile)
        for kind in sensor_kinds():
            depth = SCAN_DEPTH if kind.role is Role.VIEW else ODOMETRY_DEPTH
            profile = qos.reliable(CLOUD_DEPTH) if kind is POINTS else qos.sensor(depth)
            for rank, topic in enumerate(kind.chosen_topics(self._config) or [kind.topic]):
                name = f"{kind.topic} {rank + 1}" if rank else kind.topic
                self._subscribe(kind, name, topic, profile)
        # Reliable, unlike the sensors: a click is sent only once.
        self._subscriptions["initialpose"] = self._node.create_subscription(
            PoseWithCovarianceStamped, "initialpose", self._receive_hint, qos.reliable(10), raw=True
        )
        self._topics = {name: str(each.topic_name) for name, each in self._subscriptions.items()}

    def close(self) -> None:
        self.drain()
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.popitem()[1])

    def _cloud_names(self) -> list[str]:
        return [name for name in self._subscriptions if name.partition(" ")[0] == POINTS.topic]

    def stop_clouds(self) -> None:
        """A planar map has no use for them, and they are large."""
        for name in self._cloud_names():
            self._node.destroy_subscription(self._subscriptions.pop(name))

    def match_clouds(self) -> None:
        """A cloud travels in many fragments, and best effort loses it with any one of them. So
        it is used only for a publisher that offers nothing else."""
        profile = qos.sensor(CLOUD_DEPTH)
        for name in self._cloud_names():
            current, topic = self._subscriptions[name], self.topic(name)
            if current.qos_profile.reliability != profile.reliability and any(
                each.qos_profile.reliability == profile.reliability
                for each in self._node.get_publishers_info_by_topic(topic)
            ):
                self._node.destroy_subscription(current)
                self._subscribe(POINTS, name, current.topic, profile)
                self._node.get_logger().info(f"{topic} is published best effort, so it is taken so")

    def _subscribe(self, kind: ReadingKind, name: str, topic: str, profile: Any) -> None:
        receive = partial(self._receive, kind, name)
        self._subscriptions[name] = self._node.create_subscription(
            _message_class(kind), topic, receive, profile, callback_group=self._group, raw=True
        )

    def topic(self, name: str) -> str:
        """The name after namespaces and remapping."""
        return self._topics[name]

    def drain(self) -> None:
        """Move all that has arrived to the inbox."""
        if self._draining:
            return
        self._draining = True
        try:
            self._group.note_batch()
            self._take_waiting()
        finally:
            self._draining = False
        batch = [*self._pending.pop(TF_STATIC.topic, ())]
        batch += heapq.merge(*self._pending.values(), key=attrgetter("stamp"))
        self._pending.clear()
        if batch:
            # The same time that a recorder would note. Simulated time is zero until /clock comes.
            now = self._node.get_clock().now().nanoseconds / 1e9 or math.nan
            for reading in batch:
                reading.received = now
            self._consumer.inbox.put(batch)

    def _take_waiting(self) -> None:
        for _ in range(MAX_PASSES):
            if sum(map(take_all, self._subscriptions.values())) == 0:
                return

    def _receive(self, kind: ReadingKind, name: str, data: bytes) -> None:
        self.received[kind.topic] += 1
        for reading in self._decode(kind, name, data):
            if kind.role is Role.MOTION:
                self.odometry_stamp = reading.stamp
            elif kind.role is Role.VIEW:
                self._stamps.remember(reading.stamp, _header_stamp(data))
                self.view_stamp = reading.stamp
            elif isinstance(reading, Transform) and is_odometry_link(
                reading, self._consumer.odom_frame
            ):
                self.received[ODOMETRY_TF] += 1
                self.odometry_stamp = reading.stamp
        self.drain()

    def _decode(self, kind: ReadingKind, name: str, data: bytes) -> Sequence[Reading]:
        """The readings, which then wait for the next drain."""
        topic = self.topic(name)
        try:
            readings = _decode_raw(kind, data)
        except InputError as error:
            self.dropped[MALFORMED] += 1
            self._node.get_logger().warning(f"{topic}: {error}", throttle_duration_sec=10.0)
            return ()
        for reading in readings:
            reading.topic = topic
        self._pending[name] += readings
        return readings

    def _receive_hint(self, data: bytes) -> None:
        try:
            hint = read_hint(_deserialize(data, PoseWithCovarianceStamped), self._map_frame)
        except InputError as error:
            self.dropped[MALFORMED] += 1
            self._node.get_logger().warning(f"{self.topic('initialpose')}: {error}")
        else:
            self.drain()
            self._consumer.set_pose(hint)
