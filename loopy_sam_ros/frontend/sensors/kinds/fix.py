"""GPS fixes, each given its noise and its weight. frontend/gps fuses them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.frontend.moment import Measurement
from loopy_sam_ros.frontend.sensors.description import ReadingKind, Role, stamp_of
from loopy_sam_ros.frontend.sensors.handlers import (
    MeasurementHandler,
    SensorState,
)
from loopy_sam_ros.frontend.sensors.kinds import cdr
from loopy_sam_ros.frontend.sensors.odometry_buffer import LEAP_S
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.readings import (
    Fix,
)

# Faster fixes add nothing but factors.
SHORTEST_PERIOD_S = 0.39
# A receiver that states more than this knows nothing.
MOST_SIGMA_M = 1e3
# A position that repeats over this much travel is stale, and over this much, worth a warning.
FROZEN_M, FROZEN_WARNING_M = 0.1, 5.0
_COVARIANCE_UNKNOWN = 0


@dataclass(slots=True)
class FixMeasurement(Measurement):
    fix: Fix
    covariance: Floats
    share: float  # of one independent fix, since errors change slowly
    usual_antenna: tuple[float, ...]

    @property
    def antenna(self) -> se2.Pose:
        x, y = self.mount.origin if self.mount else self.usual_antenna
        return x, y, 0.0


def decode(message: Any) -> list[Fix]:
    covariance: Floats | None = None
    if message.position_covariance_type != _COVARIANCE_UNKNOWN:
        covariance = np.array(message.position_covariance, dtype=float).reshape(3, 3)[:2, :2]
    place = message.latitude, message.longitude, message.altitude
    header, status = message.header, int(message.status.status)
    return [Fix(stamp_of(header), *place, covariance, status >= 0, header.frame_id, max(status, 0))]


def check(fix: Fix) -> str | None:
    # Many receivers say 0, 0 until they know better.
    if not fix.has_fix or fix.latitude == fix.longitude == 0:
        return "no_position"
    is_on_earth = abs(fix.latitude) <= 90 and abs(fix.longitude) <= 360
    return None if is_on_earth and math.isfinite(fix.stamp) else "invalid"


class FixHandler(MeasurementHandler):
    def __init__(self, state: SensorState, name: str) -> None:
        super().__init__(state, name)
        self._config = config = state.config
        self._latest = self._latest_kept = self._before_latest = -math.inf
        self._period = 1.0
        self._place = self._first_heard_at = (math.nan, math.nan)
        self._unstated: Floats = np.eye(2) * max(config.gps_sigma, config.gps_minimum_sigma) ** 2

    def accept(self, reading: Fix) -> str | None:
        stamp, covariance = reading.stamp, self._covariance(reading)
        if self.waiting and self.waiting[-1].stamp - LEAP_S > stamp > self._before_latest:
            self.waiting.pop()  # one stamp far ahead would make all the others late
            self._latest = self._latest_kept = self._before_latest
            self.state.dropped["fix_bad_stamp"] += 1
        if covariance.max() > MOST_SIGMA_M**2:
            return "fix_no_position"
        if stamp <= self._latest:
            return "fix_duplicate" if stamp == self._latest else "fix_late"
        self._before_latest, self._latest = self._latest, stamp
        period = stamp - self._latest_kept
        if period < SHORTEST_PERIOD_S:
            return None
        # The first fix after an outage is often the worst, so it gets only the usual weight.
        seconds = min(period, self._period)
        self._latest_kept, self._period = stamp, period if period < math.inf else seconds
        share, antenna = (
            seconds / max(self._config.gps_correlation_time, seconds),
            self._config.gps_mount,
        )
        return self.enqueue(
            FixMeasurement(stamp, reading, covariance, share, antenna, frame=reading.frame)
        )

    def due(self, now: float) -> list[Measurement]:
        return [each for each in super().due(now) if not self._is_frozen(each)]

    def _is_frozen(self, measured: Measurement) -> bool:
        """A receiver that has lost the sky may repeat its last position under fresh stamps."""
        assert isinstance(measured, FixMeasurement)
        place, here = (measured.fix.latitude, measured.fix.longitude), measured.odom_from_base[:2]
        if place != self._place:
            self._place, self._first_heard_at = place, here
        travel = math.dist(here, self._first_heard_at)
        if travel > FROZEN_WARNING_M:
            self.state.warnings["frozen"] = (
                f"GPS froze: {measured.fix.topic or 'the receiver'} repeated one position while "
                "the robot drove on, and those fixes were left out; check its signal and driver"
            )
        if travel > FROZEN_M:
            self.state.dropped["fix_frozen"] += 1
        return travel > FROZEN_M

    def _covariance(self, fix: Fix) -> Floats:
        stated, config = fix.covariance, self._config
        if stated is None or not (np.isfinite(stated).all() and (stated.diagonal() > 0).all()):
            return self._unstated
        variances, axes = np.linalg.eigh(stated.clip(-1e12, 1e12))
        return np.asarray(axes * variances.clip(config.gps_minimum_sigma**2) @ axes.T)


FIX = ReadingKind(
    reading=Fix,
    role=Role.MEASUREMENT,
    label="GPS",
    topic="fix",
    message_type="sensor_msgs/msg/NavSatFix",
    decode=decode,
    decode_cdr=lambda data: [cdr.fix(data)],
    check=check,
    handler=FixHandler,
    time_offset="gps_time_offset",
    is_enabled=lambda config: config.use_gps,
    own_topics=("fused_fix",),
    routine_drops=("fix_jump", "fix_frozen"),  # they have warnings of their own
)
