"""Odometry that comes from the laser, wholly or in part."""

from __future__ import annotations

import math
from bisect import bisect_left

from loopy_sam_ros.frontend.moment import Moment, MotionSource
from loopy_sam_ros.geometry import se2

HISTORY = 200  # moments
# Between two scans the motion may change by this much, and by this share of itself.
PACE_SIGMAS, PACE_SHARE, GYRO_SIGMA = (0.04, 0.03), 0.3, 0.01
SMOOTHING, PERIODS_AVERAGED = 0.6, 20
LONGEST_COAST = 3.0  # periods


class Pace:
    """The motion from scan to scan, which predicts the next where no wheels do."""

    def __init__(self) -> None:
        self.since_look = self._step = se2.IDENTITY
        self._stamp, self._heading = math.nan, 0.0
        self._period, self._jitter, self._count = math.inf, 0.0, 0

    def restart(self, given: se2.Pose) -> None:
        self._heading = given[2]

    def over(self, seconds: float) -> se2.Pose:
        return se2.along_arc(se2.IDENTITY, self._step, seconds / self._period)

    def sweep(self, view: Moment) -> se2.Pose:
        x, y, turn = self.over(view.sweep_seconds)
        return x, y, view.sweep[2] if view.source is MotionSource.GYRO else turn

    def predict(self, moment: Moment, *, has_gyro: bool) -> tuple[se2.Pose, tuple[float, float]]:
        """The motion since the last moment, and its sigmas of position and of yaw."""
        x, y, turn = se2.along_arc(se2.IDENTITY, self._step, self._periods(moment))
        shift_sigma = PACE_SIGMAS[0] + PACE_SHARE * math.hypot(x, y)
        if has_gyro:
            turn = se2.wrap(moment.odom_from_middle[2] - self._heading)
            return (x, y, turn), (shift_sigma, GYRO_SIGMA)
        return (x, y, turn), (shift_sigma, PACE_SIGMAS[1] + PACE_SHARE * abs(turn))

    def note(self, moment: Moment, motion: se2.Pose) -> None:
        seconds, periods = moment.middle_stamp - self._stamp, self._periods(moment)
        step = se2.along_arc(se2.IDENTITY, motion, 1 / max(periods, 0.5))
        self._step = se2.interpolate(self._step, step, SMOOTHING)
        self.since_look = se2.compose(self.since_look, motion)
        self._stamp, self._heading = moment.middle_stamp, moment.odom_from_middle[2]
        if seconds > 0:
            self._count = min(self._count + 1, PERIODS_AVERAGED)
            period = seconds if self._count == 1 else self._period
            change = min(seconds / period, LONGEST_COAST) - 1
            self._period = period * (1 + change / self._count)
            self._jitter += (abs(change) - self._jitter) / self._count

    def _periods(self, moment: Moment) -> float:
        """A scanner turns evenly, so stamps that are never even are not believed."""
        periods = min((moment.middle_stamp - self._stamp) / self._period, LONGEST_COAST)
        return 1 + (periods - 1) * max(1 - 3 * self._jitter, 0.0) if self._count else 1.0


class OwnOdometry:
    """Rewrites moments, so that all that follows takes it for the robot's own."""

    def __init__(self) -> None:
        self._at_look = self._given = se2.IDENTITY
        self._rewritten: Moment | None = None
        self._reported = se2.IDENTITY
        self._stamps: list[float] = []
        self._poses: list[se2.Pose] = []

    def note_look(self, moment: Moment) -> se2.Pose:
        """Returns the odometry that the moment came with."""
        self._at_look = moment.odom_from_middle
        return self._given if moment is self._rewritten else moment.odom_from_middle

    def replace(
        self, moment: Moment, since_look: se2.Pose, sweep: se2.Pose, source: MotionSource
    ) -> None:
        if moment is not self._rewritten:
            self._rewritten, self._given = moment, moment.odom_from_middle
            self._reported = se2.between(moment.odom_from_reported, moment.odom_from_base)
            if moment.source is not MotionSource.WHEELS:
                self._reported = se2.IDENTITY
        middle = se2.compose(self._at_look, since_look)
        moment.odom_from_middle, moment.sweep, moment.source = middle, sweep, source
        moment.odom_from_base = se2.along_arc(middle, sweep, -0.5)
        moment.odom_from_reported = se2.compose(moment.odom_from_base, se2.inverse(self._reported))
        moment.is_guessed &= source is not MotionSource.LASER
        self._stamps.append(moment.middle_stamp)
        self._poses.append(middle)
        del self._stamps[:-HISTORY], self._poses[:-HISTORY]
        for measurement in moment.measurements:
            measurement.odom_from_base = self._at(measurement.stamp)
        for other in moment.others:
            other.odom_from_middle = self._at(other.middle_stamp)

    def _at(self, stamp: float) -> se2.Pose:
        after = min(bisect_left(self._stamps, stamp), len(self._stamps) - 1)
        start, end = self._stamps[max(after - 1, 0)], self._stamps[after]
        share = min(max((stamp - start) / (end - start), 0.0), 1.0) if end > start else 1.0
        return se2.interpolate(self._poses[max(after - 1, 0)], self._poses[after], share)
