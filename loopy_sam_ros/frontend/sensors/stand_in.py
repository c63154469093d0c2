"""Odometry that never moves, so that scans become moments on a robot that has none."""

from __future__ import annotations

import math

from loopy_sam_ros.frontend.moment import MotionSource
from loopy_sam_ros.frontend.sensors.odometry_buffer import OdometryBuffer
from loopy_sam_ros.readings import Odometry

# Scans wait this long for odometry, in their own time.
PATIENCE_S = 3.0
MOST_WAITING = 1000
GYRO_OUTAGE_S, GYRO_PERIOD_S = 0.3, 0.01


class StandIn:
    """Its heading is a gyro's, if there is one."""

    def __init__(self, buffer: OdometryBuffer, *, is_wanted: bool) -> None:
        self._buffer, self._patience = buffer, 0.0 if is_wanted else PATIENCE_S
        self.is_active = False
        self._waiting: list[float] = []
        self._until = -math.inf  # of the odometry that it has given
        self._heading, self._gyro_since, self._gyro_stamp = 0.0, math.inf, -math.inf

    def note_scan(self, start: float, end: float) -> None:
        if not self.is_active:
            self._waiting += [start, end]
            waited = abs(start - self._waiting[0])
            self.is_active = waited >= self._patience or len(self._waiting) > MOST_WAITING
        if self.is_active and abs(end - self._gyro_stamp) > GYRO_OUTAGE_S:
            self._gyro_since = math.inf
            for stamp in (*self._waiting, end):
                self._record(stamp)
            self._waiting = []

    def flush(self) -> None:
        if self._waiting:
            self.is_active = True
            self.note_scan(*self._waiting[-2:])

    def note_turn_rate(self, stamp: float, rate: float) -> None:
        if not self.is_active or not (rate or self._gyro_since < math.inf):
            return
        if 0 < (seconds := stamp - self._gyro_stamp) < GYRO_OUTAGE_S:
            self._heading += rate * seconds
        self._gyro_since, self._gyro_stamp = min(self._gyro_since, stamp), stamp
        if abs(stamp - self._buffer.newest) >= GYRO_PERIOD_S:
            self._record(stamp)

    def stop(self) -> None:
        self.is_active, self._waiting = False, []

    def source_at(self, stamp: float) -> MotionSource:
        if not self.is_active and stamp > self._until:
            return MotionSource.WHEELS
        return (
            MotionSource.GYRO if stamp > self._gyro_since + GYRO_OUTAGE_S else MotionSource.NOTHING
        )

    def _record(self, stamp: float) -> None:
        if stamp != self._buffer.newest:
            self._buffer.record(Odometry(stamp, 0.0, 0.0, self._heading))
            self._until = self._buffer.newest
