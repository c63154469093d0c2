"""Readings in, moments out. Every repair of an input is here, so that all sources get the same."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.moment import Moment
from loopy_sam_ros.frontend.sensors.clocks import ClockRepair
from loopy_sam_ros.frontend.sensors.clouds import Clouds
from loopy_sam_ros.frontend.sensors.description import Role
from loopy_sam_ros.frontend.sensors.handlers import MeasurementHandler, SensorState
from loopy_sam_ros.frontend.sensors.odometry_buffer import OdometryBuffer
from loopy_sam_ros.frontend.sensors.registry import KINDS
from loopy_sam_ros.readings import Detections, Points, Reading, Transform

MOST_SINCE_RESTART = 5000
# Of a kind with this many readings, dropping this share is worth a warning.
LEAST_JUDGED, MOST_DROPPED = 50, 0.3
# These lose nothing, or have warnings of their own.
_HARMLESS = {
    *(f"{name}_duplicate" for name in ("odometry", "scan", "detections", "points", "fix")),
    *(f"fix_{cause}" for cause in ("no_position", "jump", "frozen", "far_from_datum")),
}


class Intake:
    def __init__(self, config: Config, dropped: Counter[str], notes: list[str]) -> None:
        self.is_paused = False  # then only odometry and TF are used
        self.listener: Callable[[Reading], None] | None = None  # hears each sound, repaired reading
        self._state = state = SensorState(config, dropped, notes)
        self._clocks = ClockRepair(notes, dropped)
        self._heard: Counter[type] = Counter()
        self._kinds = {kind.reading: kind for kind in KINDS}
        enabled = [kind for kind in self._kinds.values() if kind.is_enabled(config)]
        self._handlers = {kind.reading: kind.handler(state, kind.name) for kind in enabled}
        self._measurers = [h for h in self._handlers.values() if isinstance(h, MeasurementHandler)]
        # A restart of time is noticed a few readings late. Those belong to the next map.
        self.since_restart: deque[Reading] = deque(maxlen=MOST_SINCE_RESTART)

    def inherit(self, other: Intake, *, clocks: bool = True) -> None:
        """Keep what was learnt of the sensors. Static transforms are sent only once."""
        self._state.frames.inherit(other._state.frames)
        if clocks:
            self._clocks.inherit(other._clocks)
        self.is_paused = other.is_paused

    def receive(self, reading: Reading) -> Iterator[Moment]:
        """The moments that this reading completes."""
        kind, state = self._kinds[type(reading)], self._state
        self._heard[kind.reading] += 1
        if fault := kind.check(reading):
            if kind.reading in self._handlers:
                state.dropped[f"{kind.name}_{fault}"] += 1
            return
        is_odometry = kind.role is Role.MOTION or (
            isinstance(reading, Transform) and state.odometry.wants(reading)
        )
        for repaired in self._clocks.repair(reading, is_odometry=is_odometry):
            self._hand_over(repaired)
            if not state.views.is_idle:
                yield from self._moments(final=False)
        if state.odometry.buffer.is_going_back:
            self.since_restart.append(reading)
        elif self.since_restart:
            self.since_restart.clear()

    def flush(self) -> Iterator[Moment]:
        """The moments that were still waiting when the input ended."""
        for repaired in self._clocks.flush():
            self._hand_over(repaired)
            yield from self._moments(final=False)
        self._state.odometry.flush()
        yield from self._moments(final=True)

    def _hand_over(self, reading: Reading) -> None:
        kind = self._kinds[type(reading)]
        if kind.time_offset and (offset := getattr(self._state.config, kind.time_offset)):
            reading = replace(reading, stamp=reading.stamp + offset)
        if self.is_paused:
            if kind.role is Role.MEASUREMENT:
                return
            if kind.role is Role.VIEW:  # an empty view keeps the poses coming at the sensor's rate
                frame = getattr(reading, "frame", "")
                empty = Points if isinstance(reading, Points) else Detections
                reading = empty(reading.stamp, np.empty((0, 3)), frame=frame, topic=reading.topic)
        if self.listener:
            self.listener(reading)
        handler = self._handlers.get(type(reading))
        if handler and (reason := handler.accept(reading)):
            self._state.dropped[reason] += 1

    def _moments(self, *, final: bool) -> Iterator[Moment]:
        for moment in self._state.views.moments(final=final):
            for handler in self._measurers:
                moment.measurements += handler.due(moment.stamp)
            yield moment

    @property
    def time_has_restarted(self) -> bool:
        """Stamps have gone back for good, as when a bag loops. Nothing more will be used."""
        return self._state.odometry.buffer.has_restarted

    @property
    def has_late_odometry(self) -> bool:
        """It has begun after the scans had stopped waiting for it."""
        return self._state.odometry.came_late

    @property
    def waiting_for(self) -> str:
        if self._clocks.is_holding:
            return "the robot to move, since the odometry's stamps are zero"
        return self._state.odometry.waiting_for or self._state.views.waiting_for

    @property
    def odometry(self) -> OdometryBuffer:
        return self._state.odometry.buffer

    @property
    def clouds(self) -> Clouds:
        return self._state.views.clouds

    def warnings(self) -> list[str]:
        found, dropped = list(self._state.warnings.values()), self._state.dropped
        for kind in self._kinds.values():
            reasons = {
                reason: count
                for reason, count in dropped.items()
                if reason.startswith(f"{kind.name}_") and reason not in _HARMLESS
            }
            count, heard = sum(reasons.values()), self._heard[kind.reading]
            if heard >= LEAST_JUDGED and count > MOST_DROPPED * heard:
                found.append(
                    f"{count / heard:.0%} of the input of {kind.label} is dropped, mostly as "
                    f"{max(reasons, key=reasons.__getitem__)}; check its driver, stamps and frames"
                )
        return found

    @property
    def odom_frame(self) -> str:
        return self._state.odometry.odom_frame

    @property
    def base_frame(self) -> str:
        return self._state.odometry.base_frame
