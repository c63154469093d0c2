"""An executor that waits on less, and that outlives a callback's failure."""

from __future__ import annotations

import time
import traceback
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.waitable import Waitable

from loopy_sam_ros.ros.inputs.subscriptions import PacedGroup

EVENT_PERIOD = 1.0


class LeanExecutor(SingleThreadedExecutor):
    """Looks for QoS events only once a second. They stay pending until then.

    rclpy builds its wait set anew for each message, and most of that work is for the handlers that
    warn of an incompatible type or QoS on each topic.
    """

    def __init__(self, inputs: PacedGroup, logger: Any) -> None:
        super().__init__()
        self._inputs, self._log = inputs, logger
        self._events_due = 0.0
        self._takes_events = self._takes_inputs = True

    def spin_once(self, timeout_sec: float | None = None) -> None:
        now = time.monotonic()
        self._takes_events, self._takes_inputs = now >= self._events_due, now >= self._inputs.due
        try:
            super().spin_once(timeout_sec if self._takes_inputs else self._inputs.due - now)
        except Exception:  # as from a /clock that is negative
            if not self.context.ok():
                raise
            self._log.error(traceback.format_exc(), throttle_duration_sec=30.0)

    def can_execute(self, entity: Any) -> bool:
        if isinstance(entity, Waitable):
            if not self._takes_events:
                return False
            self._events_due = time.monotonic() + EVENT_PERIOD
        elif entity.callback_group is self._inputs and not self._takes_inputs:
            return False
        return bool(super().can_execute(entity))
