"""Puts a sensor whose stamps are on another clock on that of the odometry.

Header stamps are what counts, however far they are from the time of recording. That time serves
only to compare two topics' stamps.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field

from loopy_sam_ros.readings import Reading

FAR_S = 5.0  # more than a sensor's latency
_AGREEING = 3  # messages that must show the same offset; one alone is just late
_AGREEMENT_S = 0.5


@dataclass
class _Sensor:
    shift: float = 0.0
    doubts: deque[float] = field(default_factory=lambda: deque(maxlen=_AGREEING))


class Clock:
    """Corrects stamps in place."""

    def __init__(self, notes: list[str], dropped: Counter[str], *, is_stamped: bool) -> None:
        """Without `is_stamped`, the odometry's stamps are all zero."""
        self._notes, self._dropped = notes, dropped
        self._leads: deque[float] = deque(maxlen=_AGREEING)  # odometry's stamps less its times
        self._heard = -math.inf
        self._is_stamped = is_stamped
        self._sensors: defaultdict[str, _Sensor] = defaultdict(_Sensor)
        self._noted: set[str] = set()

    @property
    def has_odometry(self) -> bool:
        return bool(self._leads)

    def follow(self, odometry: Reading, recorded: float) -> None:
        if not self._is_stamped:
            self._note("", "the odometry has stamps of zero; using the times of recording")
            odometry.stamp = recorded
        self._leads.append(odometry.stamp - recorded)
        self._heard = recorded

    def admits(self, topic: str, reading: Reading, recorded: float) -> bool:
        """False while it is too soon to tell a wrong stamp from another clock."""
        sensor = self._sensors[topic]
        stamp = reading.stamp + sensor.shift
        if recorded - self._heard > FAR_S or abs(recorded + self._leads[-1] - stamp) <= FAR_S:
            reading.stamp = stamp
            sensor.doubts.clear()
            return True
        # The median, in case it is the odometry's last stamp that is wrong.
        expected = recorded + sorted(self._leads)[len(self._leads) // 2]
        if reading.stamp == 0 and abs(expected) > FAR_S:
            self._note(topic, f"{topic} has stamps of zero; using the times of recording")
            reading.stamp = expected
            return True
        offset = expected - reading.stamp
        if abs(offset - sensor.shift) > FAR_S and not self._settles(topic, offset):
            self._dropped["stamp_far_from_odometry"] += 1
            return False
        reading.stamp += sensor.shift
        sensor.doubts.clear()
        return True

    def _settles(self, topic: str, offset: float) -> bool:
        sensor = self._sensors[topic]
        if abs(offset) <= FAR_S:
            sensor.shift = 0.0
            return True
        sensor.doubts.append(offset)
        if len(sensor.doubts) < _AGREEING or max(sensor.doubts) - min(sensor.doubts) > _AGREEMENT_S:
            return False
        sensor.shift = min(sensor.doubts)  # the least delayed
        self._note(
            topic,
            f"stamps on {topic} are {abs(offset):.1f} s {'behind' if offset > 0 else 'ahead of'} "
            "the odometry's; shifted by the times of recording (better: synchronize the clocks)",
        )
        return True

    def _note(self, topic: str, text: str) -> None:
        if topic not in self._noted:
            self._noted.add(topic)
            self._notes.append(text)
