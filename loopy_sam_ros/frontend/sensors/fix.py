"""Checks GPS fixes, and gives each its noise and its weight."""

from __future__ import annotations

import math
from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.sensors.intake import Intake
from loopy_sam_ros.frontend.sensors.odometry_buffer import LEAP_S
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.readings import Fix

# A fix is used this long after its stamp, so that one that is a little late gives the same map.
DELAY_S = 0.3
# Faster fixes add nothing but factors.
SHORTEST_PERIOD_S = 0.39
MAX_WAITING = 1000
# A receiver that states more than this knows nothing.
MOST_SIGMA_M = 1e3


@dataclass(slots=True)
class GoodFix:
    fix: Fix
    covariance: Floats
    share: float  # of one independent fix, since errors change slowly
    odom_from_base: se2.Pose = se2.IDENTITY
    antenna: se2.Pose = se2.IDENTITY


class FixQueue:
    def __init__(self, config: Config, dropped: Counter[str]) -> None:
        self._config, self._dropped = config, dropped
        self._waiting: deque[GoodFix] = deque()
        self._latest = self._latest_kept = self._before_latest = -math.inf
        self._period = 1.0
        self._unstated: Floats = np.eye(2) * max(config.gps_sigma, config.gps_minimum_sigma) ** 2

    def add(self, fix: Fix) -> None:
        covariance = self._covariance(fix)
        if self._waiting and self._waiting[-1].fix.stamp - LEAP_S > fix.stamp > self._before_latest:
            self._waiting.pop()  # one stamp far ahead would make all the others late
            self._latest = self._latest_kept = self._before_latest
            self._dropped["fix_bad_stamp"] += 1
        if reason := self._fault_of(fix, covariance):
            self._dropped[reason] += 1
            return
        self._before_latest, self._latest = self._latest, fix.stamp
        period = fix.stamp - self._latest_kept
        if period < SHORTEST_PERIOD_S:
            return
        # The first fix after an outage is often the worst, so it gets only the usual weight.
        seconds = min(period, self._period)
        self._latest_kept, self._period = fix.stamp, period if period < math.inf else seconds
        share = seconds / max(self._config.gps_correlation_time, seconds)
        self._waiting.append(GoodFix(fix, covariance, share))
        if len(self._waiting) > MAX_WAITING:
            self._waiting.popleft()
            self._dropped["fix_without_odometry"] += 1

    def due(self, now: float, intake: Intake) -> list[GoodFix]:
        """The fixes to use now, each with its odometry and its antenna."""
        fixes = []
        while self._waiting and self._waiting[0].fix.stamp <= now - DELAY_S:
            good = self._waiting.popleft()
            if good.fix.stamp < intake.odometry.oldest:
                self._dropped["fix_without_odometry"] += 1
                continue
            good.odom_from_base = intake.odometry.at(good.fix.stamp)
            good.antenna = intake.antenna(good.fix.frame)
            fixes.append(good)
        return fixes

    def _fault_of(self, fix: Fix, covariance: Floats) -> str | None:
        # Many receivers say 0, 0 until they know better.
        if not fix.has_fix or fix.latitude == fix.longitude == 0:
            return "fix_no_position"
        if not (math.isfinite(fix.stamp) and abs(fix.latitude) <= 90 and abs(fix.longitude) <= 360):
            return "fix_invalid"
        if covariance.max() > MOST_SIGMA_M**2:
            return "fix_no_position"
        if fix.stamp <= self._latest:
            return "fix_duplicate" if fix.stamp == self._latest else "fix_late"
        return None

    def _covariance(self, fix: Fix) -> Floats:
        stated, config = fix.covariance, self._config
        if stated is None or not (np.isfinite(stated).all() and (stated.diagonal() > 0).all()):
            return self._unstated
        variances, axes = np.linalg.eigh(stated.clip(-1e12, 1e12))
        return np.asarray(axes * variances.clip(config.gps_minimum_sigma**2) @ axes.T)
