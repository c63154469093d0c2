"""What a kind of reading is handed to, once it is checked and on the odometry's clock."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter, deque
from typing import Any

from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.moment import Measurement, Mount
from loopy_sam_ros.frontend.sensors.frames import FrameTree, frame_name
from loopy_sam_ros.frontend.sensors.odometry_source import OdometrySource
from loopy_sam_ros.frontend.sensors.view_queue import MAX_WAITING, View, ViewQueue

# A measurement is used this long after its stamp, so that one a little late gives the same map.
DELAY_S = 0.3


class SensorState:
    """What all handlers share."""

    def __init__(self, config: Config, dropped: Counter[str], notes: list[str]) -> None:
        self.config, self.dropped, self.notes = config, dropped, notes
        self.warnings: dict[str, str] = {}  # by topic of concern
        self.frames = FrameTree(notes)
        self.odometry = OdometrySource(config, self.frames, dropped, notes)
        self.views = ViewQueue(config, self.odometry, self.frames, dropped, notes)


class Handler(ABC):
    def __init__(self, state: SensorState, name: str) -> None:
        self.state, self.name = state, name

    @abstractmethod
    def accept(self, reading: Any) -> str | None:
        """Returns what to count in `dropped`, if anything."""


class ViewHandler(Handler):
    def accept(self, reading: View) -> str | None:
        return self.state.views.enqueue(reading)


class MeasurementHandler(Handler):
    """Its `accept` makes a measurement and calls `enqueue`, in order of time."""

    def __init__(self, state: SensorState, name: str) -> None:
        super().__init__(state, name)
        self.waiting: deque[Measurement] = deque()

    def enqueue(self, measurement: Measurement) -> str | None:
        self.waiting.append(measurement)
        if len(self.waiting) <= MAX_WAITING:
            return None
        self.waiting.popleft()
        return f"{self.name}_without_odometry"

    def due(self, now: float) -> list[Measurement]:
        """Those to use now, each with its odometry and its mount."""
        due, source = [], self.state.odometry
        while self.waiting and self.waiting[0].stamp <= now - DELAY_S:
            each = self.waiting.popleft()
            if each.stamp < source.buffer.oldest:
                self.state.dropped[f"{self.name}_without_odometry"] += 1
                continue
            each.odom_from_base = source.buffer.at(each.stamp)
            frames, frame = self.state.frames, frame_name(each.frame)
            if frame and (mount := frames.lookup(source.base_frame, frame, each.stamp)):
                each.mount = Mount.placed(source.attitude.level(mount, each.stamp))
            due.append(each)
        return due
