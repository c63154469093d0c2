"""A latched topic that also repeats itself."""

from __future__ import annotations

import threading
import time
from typing import Any

from rclpy.node import Node
from rclpy.serialization import serialize_message

from loopy_sam_ros.ros import qos

REPEAT_PERIOD = 3.0
REPEAT_BYTES_PER_SECOND = 1e6


class Latched:
    """RViz's Reset clears its displays but keeps their subscriptions, so latching is not enough."""

    def __init__(self, node: Node, kind: Any, topic: str) -> None:
        self.publisher = node.create_publisher(kind, topic, qos.latched())
        self._data, self._due = b"", 0.0
        self._turn = threading.Lock()  # or a repeat might follow a newer message

    def publish(self, message: Any) -> None:
        with self._turn:
            self._send(message if isinstance(message, bytes) else serialize_message(message))

    def repeat(self) -> None:
        is_due = self._data and time.monotonic() >= self._due
        if is_due and self.publisher.get_subscription_count() and self._turn.acquire(False):
            try:
                self._send(self._data)
            finally:
                self._turn.release()

    def _send(self, data: bytes) -> None:
        pause = max(REPEAT_PERIOD, len(data) / REPEAT_BYTES_PER_SECOND)
        self._data, self._due = data, time.monotonic() + pause
        self.publisher.publish(data)
