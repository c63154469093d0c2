"""The first minutes of a drive, which are kept so that they can be mapped again."""

from __future__ import annotations

import math
import statistics
from collections import deque

from loopy_sam_ros.readings import Detections, Odometry, Points, Reading, Scan, Transform

# Counted from when the robot first moves. While it is parked, only the last few seconds are kept.
LONGEST_S, PARKED_S = 150.0, 6.0
# A reading weighs as much as this many beams, besides its own.
MOST_BEAMS, READING_BEAMS = 6_000_000, 40
MOST_LEADS = 5000


def _beams(reading: Reading) -> int:
    return READING_BEAMS + (len(reading.ranges) if isinstance(reading, Scan) else 0)


def _usual(leads: deque[float]) -> float:
    """The mean, but for the most delayed."""
    known = sorted(lead for lead in leads if math.isfinite(lead))
    return statistics.fmean(known[len(known) // 5 :]) if known else math.nan


class Opening:
    def __init__(self, *, is_kept: bool) -> None:
        self.is_kept = is_kept
        self._readings: deque[Reading] = deque()
        self._mounts: dict[str, Transform] = {}  # static transforms that are older than those
        self._beams, self._moved_at = 0, math.inf
        # Of stamps over arrivals. A replay's clock is coarse, so it takes many to tell.
        self._leads = {is_view: deque[float](maxlen=MOST_LEADS) for is_view in (True, False)}

    @property
    def readings(self) -> list[Reading]:
        return [*self._mounts.values(), *self._readings]

    @property
    def arrival_offset(self) -> float:
        """What puts the views on the odometry's clock, if both topics are equally prompt."""
        return _usual(self._leads[False]) - _usual(self._leads[True])

    def add(self, reading: Reading, now: float, *, has_moved: bool) -> None:
        """`now` is the odometry's newest stamp."""
        if not self.is_kept or isinstance(reading, Points):
            return
        if isinstance(reading, Odometry | Scan | Detections):
            is_view = not isinstance(reading, Odometry)
            self._leads[is_view].append(reading.stamp - reading.received)
        self._readings.append(reading)
        self._beams += _beams(reading)
        if has_moved:
            self._moved_at = min(self._moved_at, now)
        elif isinstance(reading, Odometry):
            self._forget_before(reading.stamp - PARKED_S)
        if now > self._moved_at + LONGEST_S or self._beams > MOST_BEAMS:
            self.close()

    def close(self) -> None:
        self.is_kept = False
        self._readings.clear()
        self._leads = {key: deque([_usual(leads)]) for key, leads in self._leads.items()}

    def _forget_before(self, stamp: float) -> None:
        while next(each for each in self._readings if isinstance(each, Odometry)).stamp < stamp:
            old = self._readings.popleft()
            self._beams -= _beams(old)
            if isinstance(old, Transform) and old.static:
                self._mounts[old.child] = old
