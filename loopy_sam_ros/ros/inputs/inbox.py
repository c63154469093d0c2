"""The bounded queue between the executor and the solver's thread."""

from __future__ import annotations

import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterable

from loopy_sam_ros.frontend.sensors.description import Role
from loopy_sam_ros.frontend.sensors.registry import KINDS
from loopy_sam_ros.readings import Reading, Transform

# Over half an hour of 50 Hz odometry, in about 30 MB. Only a solver that hangs gets here, and
# odometry is an integrated pose, so even then the distance driven is kept.
MOTION_CAPACITY = 100_000

Command = Callable[[], None]
Entry = Reading | Command


class Inbox:
    """First in, first out. Each kind has a lane that drops its own oldest entry when it is full.

    So a flood of scans or TF never displaces odometry. Commands and static TF are always kept.
    """

    def __init__(self, scan_capacity: int, motion_capacity: int = MOTION_CAPACITY) -> None:
        self._scans: deque[tuple[int, Entry]] = deque(maxlen=scan_capacity)
        self._motion: deque[tuple[int, Entry]] = deque(maxlen=motion_capacity)
        self._transforms: deque[tuple[int, Entry]] = deque(maxlen=motion_capacity)
        self._rare: deque[tuple[int, Entry]] = deque()
        self._lanes = (self._scans, self._motion, self._transforms, self._rare)
        by_role = {Role.VIEW: self._scans, Role.FRAMES: self._transforms}
        self._lane_by_type: dict[type, deque[tuple[int, Entry]]] = {
            kind.reading: by_role.get(kind.role, self._motion) for kind in KINDS
        }
        self._arrivals = itertools.count()
        self._changed = threading.Condition()
        self.closed = False
        self.dropped_scans = 0
        self.dropped_others = 0

    def __len__(self) -> int:
        return sum(map(len, self._lanes))

    @property
    def waiting_scans(self) -> int:
        return len(self._scans)

    def put(self, entries: Iterable[Entry]) -> None:
        with self._changed:
            for entry in entries:
                lane = self._lane_of(entry)
                if len(lane) == lane.maxlen:
                    self.dropped_scans += lane is self._scans
                    self.dropped_others += lane is not self._scans
                lane.append((next(self._arrivals), entry))
            self._changed.notify()

    def get(self, timeout: float | None = None) -> Entry | None:
        """The oldest entry, or None after the timeout or once closed and empty."""
        with self._changed:
            self._changed.wait_for(lambda: any(self._lanes) or self.closed, timeout)
            lanes = [lane for lane in self._lanes if lane]
            return min(lanes, key=lambda lane: lane[0][0]).popleft()[1] if lanes else None

    def close(self) -> None:
        with self._changed:
            self.closed = True
            self._changed.notify()

    def _lane_of(self, entry: Entry) -> deque[tuple[int, Entry]]:
        if isinstance(entry, Transform) and entry.static:
            return self._rare
        return self._lane_by_type.get(type(entry), self._rare)
