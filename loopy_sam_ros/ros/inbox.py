"""The bounded queue between the executor and the solver's thread."""

from __future__ import annotations

import itertools
import threading
from collections import deque
from collections.abc import Iterable

from loopy_sam_ros.readings import Detections, Reading, Scan


class Inbox:
    """First in, first out. When full it drops the oldest scan, and never odometry, GPS or TF."""

    def __init__(self, scan_capacity: int) -> None:
        self._scans: deque[tuple[int, Reading]] = deque(maxlen=scan_capacity)
        self._others: deque[tuple[int, Reading]] = deque()
        self._arrivals = itertools.count()
        self._changed = threading.Condition()
        self.closed = False
        self.dropped_scans = 0

    def __len__(self) -> int:
        return len(self._scans) + len(self._others)

    @property
    def waiting_scans(self) -> int:
        return len(self._scans)

    def put(self, readings: Iterable[Reading]) -> None:
        with self._changed:
            for reading in readings:
                lane = self._scans if isinstance(reading, Scan | Detections) else self._others
                self.dropped_scans += len(lane) == lane.maxlen
                lane.append((next(self._arrivals), reading))
            self._changed.notify()

    def get(self, timeout: float | None = None) -> Reading | None:
        """The oldest reading, or None after the timeout or once closed and empty."""
        with self._changed:
            self._changed.wait_for(lambda: len(self) > 0 or self.closed, timeout)
            lanes = [lane for lane in (self._scans, self._others) if lane]
            return min(lanes, key=lambda lane: lane[0][0]).popleft()[1] if lanes else None

    def close(self) -> None:
        with self._changed:
            self.closed = True
            self._changed.notify()
