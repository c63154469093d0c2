"""Recent odometry, to be read at any stamp."""

from __future__ import annotations

import math
from bisect import bisect_right

from loopy_sam_ros.geometry import se2
from loopy_sam_ros.readings import Odometry

MAX_COORDINATE = 1e8


class OdometryBuffer:
    def __init__(self) -> None:
        self._stamps: list[float] = []
        self._poses: list[se2.Pose] = []

    @property
    def oldest(self) -> float:
        return self._stamps[0] if self._stamps else math.inf

    @property
    def newest(self) -> float:
        return self._stamps[-1] if self._stamps else -math.inf

    def add(self, reading: Odometry) -> str | None:
        """The reason to drop the reading, if there is one."""
        stamp, pose = reading.stamp, (reading.x, reading.y, reading.yaw)
        if not (math.isfinite(stamp) and math.hypot(*pose) < MAX_COORDINATE):
            return "odometry_invalid"
        if stamp <= self.newest:
            return "odometry_duplicate" if stamp == self.newest else "odometry_late"
        self._stamps.append(stamp)
        self._poses.append(pose)
        return None

    def at(self, stamp: float) -> se2.Pose:
        """Interpolated; the first or last pose outside the buffer's span."""
        after = bisect_right(self._stamps, stamp)
        if after == 0 or after == len(self._stamps):
            return self._poses[max(after - 1, 0)]
        start, end = self._stamps[after - 1 : after + 1]
        share = (stamp - start) / (end - start)
        return se2.interpolate(self._poses[after - 1], self._poses[after], share)

    def first_stamp_after(self, stamp: float) -> float:
        after = bisect_right(self._stamps, stamp)
        return self._stamps[after] if after < len(self._stamps) else math.inf

    def forget_before(self, stamp: float) -> None:
        count = bisect_right(self._stamps, stamp) - 1
        if count > 0:
            del self._stamps[:count], self._poses[:count]
