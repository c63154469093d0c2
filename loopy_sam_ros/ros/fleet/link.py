"""Carries a fleet member's bytes over ROS 2 topics. It runs on the executor's thread."""

from __future__ import annotations

import re
import socket
import struct
import time
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node
from std_msgs.msg import UInt8MultiArray

from loopy_sam_ros.config import Config
from loopy_sam_ros.fleet.network.member import Member
from loopy_sam_ros.fleet.network.wire import MOST_BYTES, MOST_NAME_BYTES
from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.inputs.subscriptions import take_all

PERIOD = 0.25
BEACONS = "/fleet/beacons"
# What waits beyond these in one period is lost, which bounds the work that a flood can cause.
BEACON_DEPTH, MAP_DEPTH = 100, 16
# A UInt8MultiArray as CDR: its encoding, no dimensions, no offset, and the length.
_HEAD = struct.Struct("<4sIII")


def robot_name(node: Node, config: Config) -> str:
    name = config.robot_name or node.get_namespace().strip("/") or socket.gethostname() or "robot"
    return name.encode(errors="replace")[:MOST_NAME_BYTES].decode(errors="ignore")


def map_topic(name: str) -> str:
    """Any name gives a valid topic: what ROS does not allow becomes x and its bytes in hex."""
    escaped = re.sub(r"^\d|_(?=_)|[^A-Za-z0-9_]", lambda found: f"x{found[0].encode().hex()}", name)
    return f"/fleet/maps/{escaped}"


def wrapped(data: bytes) -> bytes:
    return _HEAD.pack(b"\x00\x01\x00\x00", 0, 0, len(data)) + data + bytes(-len(data) % 4)


def unwrapped(message: bytes) -> bytes:
    """Without building the message's object, which takes long if it is huge."""
    if len(message) < _HEAD.size:
        return b""
    length = int.from_bytes(message[_HEAD.size - 4 : _HEAD.size], "little" if message[1] else "big")
    return message[_HEAD.size : _HEAD.size + min(length, MOST_BYTES + 1)]


class _Polled(MutuallyExclusiveCallbackGroup):
    """The executor never wakes for these subscriptions."""

    def can_execute(self, _entity: Any) -> bool:
        return False


class FleetLink:
    def __init__(self, node: Node, member: Member) -> None:
        self._node, self._member, self._group = node, member, _Polled()
        self._beacons = node.create_publisher(UInt8MultiArray, BEACONS, qos.sensor(1))
        self._map = node.create_publisher(
            UInt8MultiArray, map_topic(member.name), qos.sensor(MAP_DEPTH)
        )
        self._subscriptions = {BEACONS: self._subscribe(BEACONS, BEACON_DEPTH)}

    def close(self) -> None:
        for subscription in filter(None, self._subscriptions.values()):
            self._node.destroy_subscription(subscription)
        for publisher in (self._beacons, self._map):
            self._node.destroy_publisher(publisher)

    def exchange(self) -> None:
        for subscription in filter(None, self._subscriptions.values()):
            take_all(subscription)
        now = time.monotonic()
        wanted = {BEACONS, *map(map_topic, self._member.listen(now))}
        for topic in self._subscriptions.keys() - wanted:
            if subscription := self._subscriptions.pop(topic):
                self._node.destroy_subscription(subscription)
        for topic in wanted - self._subscriptions.keys():
            self._subscriptions[topic] = self._try_to_subscribe(topic)
        for publisher, messages in zip(
            (self._beacons, self._map), self._member.speak(now), strict=True
        ):
            for data in messages:
                publisher.publish(wrapped(data))

    def _subscribe(self, topic: str, depth: int) -> Any:
        return self._node.create_subscription(
            UInt8MultiArray,
            topic,
            self._receive,
            qos.sensor(depth),
            callback_group=self._group,
            raw=True,
        )

    def _try_to_subscribe(self, topic: str) -> Any:
        """A peer has chosen the name, and the security rules may not allow its topic."""
        try:
            return self._subscribe(topic, MAP_DEPTH)
        except (RuntimeError, ValueError):
            self._node.get_logger().warning(
                f"cannot subscribe to {topic}; if that robot is a member, allow the topic",
                throttle_duration_sec=30.0,
            )
            return None

    def _receive(self, message: bytes) -> None:
        self._member.receive(unwrapped(message), time.monotonic())
