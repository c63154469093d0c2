"""Puts a sensor whose stamps are on another clock on that of the odometry.

Stamps are what counts, however far they are from the time of arrival. That time, from a bag or
from the node's clock, serves only to compare two topics' stamps.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from loopy_sam_ros.readings import Odometry, Reading, Transform

FAR_S = 5.0  # more than a sensor's latency
MOST_HELD = 5000
_AGREEING = 3  # messages that must show the same offset; one alone is just late
_AGREEMENT_S = 0.5


@dataclass
class _SensorClock:
    shift: float = 0.0
    verified: float = math.nan  # its latest stamp, while both clocks have run on unbroken
    doubts: deque[float] = field(default_factory=lambda: deque(maxlen=_AGREEING))


def _name(reading: Reading) -> str:
    return reading.topic or type(reading).__name__


class ClockRepair:
    def __init__(self, notes: list[str], dropped: Counter[str]) -> None:
        self._notes, self._dropped = notes, dropped
        self._leads: deque[float] = deque(maxlen=_AGREEING)  # odometry's stamps less its arrivals
        self._heard = -math.inf
        self._is_stamped: bool | None = None  # False if the odometry's stamps are all zero
        self._held: list[tuple[Reading, bool]] = []  # until that is known
        self._sensors: defaultdict[str, _SensorClock] = defaultdict(_SensorClock)
        self._noted: set[str] = set()

    def inherit(self, other: ClockRepair) -> None:
        self._is_stamped, self._sensors = other._is_stamped, other._sensors

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    def repair(self, reading: Reading, *, is_odometry: bool) -> Sequence[Reading]:
        """The readings that can be used now. One that needs another stamp is copied."""
        if math.isnan(reading.received):
            return (reading,)
        if self._is_stamped is None and (self._held or isinstance(reading, Odometry)):
            return self._hold(reading, is_odometry)
        if is_odometry:
            return (self._follow(reading),)
        if isinstance(reading, Transform):  # on another clock, the latest one counts
            return (reading,)
        stamp = self._stamp_of(reading)
        if stamp is None:
            self._dropped["stamp_far_from_odometry"] += 1
            return ()
        return (reading if stamp == reading.stamp else replace(reading, stamp=stamp),)

    def _hold(self, reading: Reading, is_odometry: bool) -> Sequence[Reading]:
        """A simulator's clock also says zero at first, but nothing moves while it does."""
        self._held.append((reading, is_odometry))
        if isinstance(reading, Odometry) and (reading.stamp or reading != self._held[0][0]):
            return self._release(is_stamped=bool(reading.stamp))
        return self.flush() if len(self._held) > MOST_HELD else ()

    def flush(self) -> Sequence[Reading]:
        """What is still held, when no more evidence will come."""
        unstamped = sum(isinstance(reading, Odometry) for reading, _ in self._held)
        return self._release(is_stamped=unstamped < 2) if self._held else ()

    def _release(self, *, is_stamped: bool) -> list[Reading]:
        self._is_stamped, held, self._held = is_stamped, self._held, []
        return [done for each, is_odom in held for done in self.repair(each, is_odometry=is_odom)]

    def _follow(self, odometry: Reading) -> Reading:
        if self._is_stamped is False:
            self._note("", "the odometry has stamps of zero; using the times of arrival")
            odometry = replace(odometry, stamp=odometry.received)
        lead = odometry.stamp - odometry.received
        if self._leads and not abs(lead - self._leads[-1]) <= FAR_S:
            for sensor in self._sensors.values():
                sensor.verified = math.nan
        self._leads.append(lead)
        self._heard = odometry.received
        return odometry

    def _stamp_of(self, reading: Reading) -> float | None:
        """None while it is too soon to tell a wrong stamp from another clock."""
        name, received = _name(reading), reading.received
        sensor = self._sensors[name]
        stamp = reading.stamp + sensor.shift
        if received - self._heard > FAR_S:  # there is nothing to compare with
            sensor.doubts.clear()
            return stamp
        # Stamps that run on unbroken are of the same clock, however delayed either topic is.
        runs_on = 0 < stamp - sensor.verified <= FAR_S
        if not (runs_on or abs(received + self._leads[-1] - stamp) <= FAR_S):
            # The median, in case it is the odometry's last stamp that is wrong.
            expected = received + sorted(self._leads)[len(self._leads) // 2]
            if reading.stamp == 0 and abs(expected) > FAR_S:
                self._note(name, f"{name} has stamps of zero; using the times of arrival")
                return expected
            offset = expected - reading.stamp
            if not (abs(offset - sensor.shift) <= FAR_S or self._settles(name, offset)):
                return None
        sensor.doubts.clear()
        sensor.verified = reading.stamp + sensor.shift
        return sensor.verified

    def _settles(self, name: str, offset: float) -> bool:
        sensor = self._sensors[name]
        if abs(offset) <= FAR_S:
            sensor.shift = 0.0
            return True
        if math.isfinite(offset):
            sensor.doubts.append(offset)
        if len(sensor.doubts) < _AGREEING or max(sensor.doubts) - min(sensor.doubts) > _AGREEMENT_S:
            return False
        sensor.shift = min(sensor.doubts)  # the least delayed
        self._note(
            name,
            f"stamps on {name} are {abs(offset):.1f} s {'behind' if offset > 0 else 'ahead of'} "
            "the odometry's; shifted by the times of arrival (better: synchronize the clocks)",
        )
        return True

    def _note(self, name: str, text: str) -> None:
        if name not in self._noted:
            self._noted.add(name)
            self._notes.append(text)
