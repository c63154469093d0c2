"""Recent odometry, to be read at any stamp. It runs on unbroken through a driver's resets."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable

from loopy_sam_ros.geometry import se2
from loopy_sam_ros.readings import Odometry

MAX_COORDINATE = 1e8
# A pose has jumped if it is farther from the one before than a margin and these speeds allow.
JUMP_MARGIN, TOP_SPEED, TOP_TURN_RATE = 0.5, 40.0, 10.0
# A shorter jump is a reset if it lands this near zero, and misses where the robot was heading.
ZERO_M, ZERO_RAD, MISS_M, MISS_RAD = 0.3, 0.05, 0.4, 0.3
# Within a longer gap, the path is a guess, except this close to a reading.
GAP_S, AT_READING_S = 0.5, 0.01
# A stamp this far ahead of the rest is believed only if the next one follows it.
LEAP_S = 5.0
# Time has restarted when this many readings in a row rise steadily, over a second in the past.
RESTART_READINGS, RESTART_S = 10, 1.0

# From the stamps at a motion's ends and that motion, the motion as seen from above.
Leveller = Callable[[float, float, se2.Pose], se2.Pose]


class OdometryBuffer:
    def __init__(self) -> None:
        self._stamps: list[float] = []
        self._poses: list[se2.Pose] = []
        self._leap: Odometry | None = None
        self._late_run, self._late_stamp = 0, -math.inf
        self._reset_at = -math.inf
        self._leveller: Leveller | None = None
        self.listener: Callable[[float, se2.Pose], None] | None = None
        self.ours_from_reported = se2.IDENTITY
        self.oldest, self.newest = math.inf, -math.inf

    @property
    def is_going_back(self) -> bool:
        return self._late_stamp > -math.inf

    @property
    def has_restarted(self) -> bool:
        return self._late_run >= RESTART_READINGS

    def carry_on_from(self, reading: Odometry) -> None:
        """This reading, of another source, stands where the last one did."""
        reported = reading.x, reading.y, reading.yaw
        if self._poses and math.hypot(*reported) < MAX_COORDINATE:
            self.ours_from_reported = se2.compose(self._poses[-1], se2.inverse(reported))

    def record(self, reading: Odometry, leveller: Leveller | None = None) -> str | None:
        """What to count, if this reading or the one before it could not be used as it was."""
        stamp, self._leveller = reading.stamp, leveller
        if not (
            math.isfinite(stamp) and math.hypot(reading.x, reading.y, reading.yaw) < MAX_COORDINATE
        ):
            return "odometry_invalid"
        if len(self._stamps) == 1 and stamp < self.newest - LEAP_S:
            self._stamps, self._poses = [], []
            self._append(reading)
            return "odometry_bad_stamp"
        if stamp <= self.newest:
            if not self.has_restarted:
                rises = self._late_stamp < stamp < self.newest - RESTART_S
                self._late_run, self._late_stamp = self._late_run + 1 if rises else 0, stamp
            return "odometry_duplicate" if stamp == self.newest else "odometry_late"
        if not self.has_restarted:
            self._late_run, self._late_stamp = 0, -math.inf
        leap, self._leap = self._leap, None
        if leap and stamp > leap.stamp:
            if len(self._stamps) == 1:  # the very first stamp was the odd one
                self._stamps, self._poses = [], []
            faults = self._append(leap), self._append(reading)
            return faults[0] or faults[1]
        if self._stamps and stamp > self.newest + LEAP_S:
            self._leap = reading
            return "odometry_bad_stamp" if leap else None
        return self._append(reading) or ("odometry_bad_stamp" if leap else None)

    def _append(self, reading: Odometry) -> str | None:
        reported, fault = (reading.x, reading.y, reading.yaw), None
        pose = reported
        if self.ours_from_reported is not se2.IDENTITY:
            pose = se2.compose(self.ours_from_reported, reported)
        if self._stamps and self._has_jumped(reading.stamp, pose, reported):
            pose, fault, self._reset_at = (
                self._expected(reading.stamp),
                "odometry_jump",
                reading.stamp,
            )
            self.ours_from_reported = se2.compose(pose, se2.inverse(reported))
        elif self._stamps and self._leveller:
            motion = self._leveller(self.newest, reading.stamp, se2.between(self._poses[-1], pose))
            pose = se2.compose(self._poses[-1], motion)
            self.ours_from_reported = se2.compose(pose, se2.inverse(reported))
        if self.listener:
            self.listener(reading.stamp, pose)
        self._stamps.append(reading.stamp)
        self._poses.append(pose)
        self.oldest, self.newest = self._stamps[0], reading.stamp
        return fault

    def _has_jumped(self, stamp: float, pose: se2.Pose, reported: se2.Pose) -> bool:
        seconds, (x, y, yaw) = stamp - self.newest, self._poses[-1]
        if math.hypot(pose[0] - x, pose[1] - y) > JUMP_MARGIN + TOP_SPEED * seconds:
            return True
        if abs(math.remainder(pose[2] - yaw, math.tau)) > JUMP_MARGIN + TOP_TURN_RATE * seconds:
            return True
        if math.hypot(reported[0], reported[1]) > ZERO_M or abs(reported[2]) > ZERO_RAD:
            return False
        if reported == se2.IDENTITY or seconds <= GAP_S:
            x, y, turn = se2.between(self._expected(stamp), pose)
            return len(self._stamps) > 1 and (math.hypot(x, y) > MISS_M or abs(turn) > MISS_RAD)
        return math.hypot(pose[0] - x, pose[1] - y) > JUMP_MARGIN + 3 * seconds

    def _expected(self, stamp: float) -> se2.Pose:
        """At the speed of the last few readings."""
        if len(self._stamps) < 2:
            return self._poses[-1]
        back = max(len(self._stamps) - 4, 0)
        share = (stamp - self.newest) / (self.newest - self._stamps[back])
        return se2.along_arc(
            self._poses[-1], se2.between(self._poses[back], self._poses[-1]), share
        )

    def at(self, stamp: float) -> se2.Pose:
        """Interpolated; the first or last pose outside the buffer's span."""
        after = bisect_right(self._stamps, stamp)
        if after == 0 or after == len(self._stamps):
            return self._poses[max(after - 1, 0)]
        (start, end), (before, later) = (
            self._stamps[after - 1 : after + 1],
            self._poses[after - 1 : after + 1],
        )
        share = (stamp - start) / (end - start)
        if end - start > GAP_S:
            return se2.along_arc(before, se2.between(before, later), share)
        return se2.interpolate(before, later, share)

    def is_guessed(self, start: float, end: float) -> bool:
        """Whether the motion between two stamps touches a gap or a reset."""
        stamps = self._stamps
        for stamp in (start, end):
            after = bisect_right(stamps, stamp)
            if 0 < after < len(stamps):
                since, until = stamp - stamps[after - 1], stamps[after] - stamp
                if since + until > GAP_S and min(since, until) > AT_READING_S:
                    return True
        return start < self._reset_at <= self.first_stamp_after(end)

    def first_stamp_after(self, stamp: float) -> float:
        after = bisect_right(self._stamps, stamp)
        return self._stamps[after] if after < len(self._stamps) else math.inf

    def forget_before(self, stamp: float) -> None:
        count = bisect_right(self._stamps, stamp) - 1
        if count > 0:
            del self._stamps[:count], self._poses[:count]
            self.oldest = self._stamps[0]
