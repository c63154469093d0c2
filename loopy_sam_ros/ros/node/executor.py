"""An executor that waits on less."""

from __future__ import annotations

import time
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.waitable import Waitable

EVENT_PERIOD = 1.0


class LeanExecutor(SingleThreadedExecutor):
    """Looks for QoS events only once a second. They stay pending until then.

    rclpy builds its wait set anew for each message, and most of that work is for the handlers that
    warn of an incompatible type or QoS on each topic.
    """

    def __init__(self) -> None:
        super().__init__()
        self._events_due = 0.0
        self._takes_events = True

    def spin_once(self, timeout_sec: float | None = None) -> None:
        self._takes_events = time.monotonic() >= self._events_due
        super().spin_once(timeout_sec)

    def can_execute(self, entity: Any) -> bool:
        if isinstance(entity, Waitable):
            if not self._takes_events:
                return False
            self._events_due = time.monotonic() + EVENT_PERIOD
        return bool(super().can_execute(entity))
