"""ROS stamps to and from the core's float seconds."""

from __future__ import annotations

import math

from builtin_interfaces.msg import Time


def to_time(stamp: float) -> Time:
    seconds = math.floor(stamp)
    carry, nanoseconds = divmod(round((stamp - seconds) * 1e9), 10**9)
    return Time(sec=seconds + carry, nanosec=nanoseconds)


class ExactStamps:
    """A float drops the last digits of a Unix time, but exact-time filters pair by all of them."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._originals: dict[float, Time] = {}

    def remember(self, stamp: float, original: Time) -> None:
        self._originals[stamp] = original
        if len(self._originals) > self._capacity:
            del self._originals[next(iter(self._originals))]

    def recall(self, stamp: float) -> Time:
        return self._originals.get(stamp) or to_time(stamp)
