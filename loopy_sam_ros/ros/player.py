"""Publishes a bag and /clock, for machines without rosbag2 and for ROS 1 bags."""

from __future__ import annotations

import importlib
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.duration import Duration
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io.bags.reader import Bag
from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.runtime import ros_context

# Wall-clock seconds.
CLOCK_PERIOD = 0.02  # whatever the rate: every tick costs every node a callback
SETTLE_TIME = 1.3  # a subscriber may learn of a match a second after the publisher does
DISCOVERY_TIME = 4.0  # one process may be found three seconds after another
MAX_CATCH_UP = 0.1  # after a longer stall the schedule slips, since a burst would be lost
REWIND_TIME = 0.2

REWIND_NS = 1_000_000
DEPTH = 1000
_NOT_PLAYED = {"clock", "rosout", "rosout_agg", "parameter_events"}


def _message_class(name: str) -> Any:
    module, _, class_name = name.replace("/", ".").rpartition(".")
    try:
        message_class = getattr(importlib.import_module(module), class_name)
    except (ImportError, AttributeError, ValueError):
        return None
    return message_class if hasattr(message_class, "get_fields_and_field_types") else None


def _is_static_tf(topic: str) -> bool:
    return topic.rpartition("/")[2] == "tf_static"


def _was_latched(connection: Any) -> bool:
    profiles = getattr(connection.ext, "offered_qos_profiles", ())
    return bool(getattr(connection.ext, "latching", False)) or any(
        profile.durability.name == "TRANSIENT_LOCAL" for profile in profiles
    )


class Player:
    def __init__(self, node: Node, bag: Bag) -> None:
        self.notes: list[str] = []
        self.published: Counter[str] = Counter()
        self._bag = bag
        self._publishers: dict[str, Any] = {}
        self._connections = [
            connection
            for connection in bag.connections
            if connection.msgcount
            and connection.topic.lstrip("/") not in _NOT_PLAYED
            and self._advertise(node, connection)
        ]
        if not self._connections:
            raise InputError(f"{bag.path}: no topic can be played; record messages of known types")
        self._clock = node.create_publisher(Clock, "/clock", qos.reliable(1))
        self._next_tick = -math.inf
        self._first = 0

    def _advertise(self, node: Node, connection: Any) -> bool:
        topic, message_class = connection.topic, _message_class(connection.msgtype)
        if message_class is None:
            self.notes.append(f"skipping {topic}: {connection.msgtype} is not installed")
            return False
        if topic not in self._publishers:
            if _is_static_tf(topic):
                profile = qos.latched(DEPTH)  # each broadcaster's message holds other frames
            else:
                profile = qos.latched() if _was_latched(connection) else qos.reliable(DEPTH)
            try:
                self._publishers[topic] = node.create_publisher(message_class, topic, profile)
            except InvalidTopicNameException:
                self.notes.append(f"skipping {topic}: not a valid ROS 2 name")
                return False
        return self._publishers[topic].msg_type is message_class

    def wait_for_subscribers(self, timeout: float, keep_waiting: Callable[[], bool]) -> bool:
        """True once a topic other than TF has a subscriber and matches have stopped coming."""
        start = changed_at = time.monotonic()
        matched: dict[str, int] = {}
        heard = False
        odometry = [c.topic for c in self._connections if c.msgtype == "nav_msgs/msg/Odometry"]
        while time.monotonic() - start < timeout and keep_waiting():
            counts = {topic: p.get_subscription_count() for topic, p in self._publishers.items()}
            if counts != matched:
                matched, changed_at = counts, time.monotonic()
            data = [n for t, n in counts.items() if not t.endswith(("/tf", "/tf_static"))]
            heard = any(data or counts.values())
            # A viewer of the scans may be found before the node, which also takes the odometry.
            complete = all(counts[topic] for topic in odometry)
            quiet = time.monotonic() - changed_at
            if heard and quiet >= (SETTLE_TIME if complete else DISCOVERY_TIME):
                break
            time.sleep(0.02)
        return heard

    def play(self, rate: float) -> None:
        """Publish the bag once, static transforms first."""
        static = [entry for entry in self._connections if _is_static_tf(entry.topic)]
        for connection, _, data in self._bag.raw(static):
            self._publish(connection.topic, data)
        first, start = None, 0.0
        others = [entry for entry in self._connections if not _is_static_tf(entry.topic)]
        for connection, nanoseconds, data in self._bag.raw(others):
            if first is None:
                first, start, self._next_tick = nanoseconds, time.monotonic(), -math.inf
            offset = (nanoseconds - first) / 1e9 / rate
            start = max(start, time.monotonic() - offset - MAX_CATCH_UP)
            self._tick_until(start + offset, nanoseconds, rate)
            self._publish(connection.topic, data)
        if first is not None:
            self._first = first
            self._tick(nanoseconds)

    def rewind(self) -> None:
        """Set the clock back in two jumps. TF listeners empty their buffers at each, so the second
        clears whatever was on its way with an old stamp at the first."""
        time.sleep(REWIND_TIME)
        self._tick(self._first + REWIND_NS)
        time.sleep(REWIND_TIME)
        self._tick(self._first)
        time.sleep(REWIND_TIME)

    def flush(self) -> None:
        """Give the last messages time to arrive before the publishers vanish."""
        for publisher in self._publishers.values():
            publisher.wait_for_all_acked(Duration(seconds=2))
        time.sleep(0.3)  # best-effort subscribers acknowledge nothing

    def _publish(self, topic: str, data: bytes) -> None:
        self._publishers[topic].publish(data)
        self.published[topic] += 1

    def _tick_until(self, due: float, nanoseconds: int, rate: float) -> None:
        """Keep /clock running until the wall time `due`, when the bag is at `nanoseconds`."""
        while True:
            now = time.monotonic()
            if now >= self._next_tick:
                self._tick(nanoseconds - round(max(due - now, 0.0) * rate * 1e9))
                self._next_tick = now + CLOCK_PERIOD
            if now >= due:
                return
            time.sleep(min(due, self._next_tick) - now)

    def _tick(self, nanoseconds: int) -> None:
        self._clock.publish(Clock(clock=Time(nanoseconds=max(nanoseconds, 0)).to_msg()))


@contextmanager
def open_player(bag: Bag) -> Iterator[Player]:
    """A player with a ROS context and a node of its own."""
    with ros_context():
        node = rclpy.create_node("loopy_sam_play", start_parameter_services=False)
        try:
            yield Player(node, bag)
        finally:
            node.destroy_node()
