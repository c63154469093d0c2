"""Takes a robot's turns from its gyro, since wheels skid in them. It needs no mount: the axis is
that of gravity."""

from __future__ import annotations

import math

from loopy_sam_ros.geometry import rigid, se2
from loopy_sam_ros.readings import Imu

UP_OVER_S, BIAS_OVER_S, SILENT_S = 4.0, 30.0, 0.3
STRAIGHT_RATE = 0.05  # rad/s; below it, the wheels show the gyro's bias
# The gyro is believed once it has agreed with the wheels over this much turning, to this share.
LEAST_TURN_RAD, MOST_DISAGREEMENT = 0.5, 0.4


class GyroTurns:
    def __init__(self, notes: list[str]) -> None:
        self._notes, self._is_noted = notes, False
        self._up: rigid.Vector = (0.0, 0.0, 0.0)
        self._stamp, self._rate, self._heading, self._taken = -math.inf, 0.0, 0.0, math.nan
        self._bias = self._straight_s = self._turned = self._disagreement = 0.0

    def note(self, imu: Imu) -> None:
        seconds, self._stamp = imu.stamp - self._stamp, imu.stamp
        if imu.q_xyzw:
            self._up = rigid.rotate(rigid.conjugate(rigid.normalized(imu.q_xyzw)), rigid.UP)
        else:
            gain = min(abs(seconds) / UP_OVER_S, 1.0)
            self._up = rigid.add(self._up, rigid.add(imu.accelerations, self._up, -1.0), gain)
        along = sum(rate * up for rate, up in zip(imu.turn_rates, self._up, strict=True))
        before, self._rate = self._rate, along / (math.hypot(*self._up) + 1e-9)
        if 0 < seconds < SILENT_S and abs(self._rate) < 1e3:
            self._heading += seconds * (before + self._rate) / 2
        else:
            self._rate, self._taken = 0.0, math.nan

    def is_heard(self, stamp: float) -> bool:
        return abs(stamp - self._stamp) < SILENT_S

    def correct(self, start: float, end: float, motion: se2.Pose) -> se2.Pose:
        heading, (x, y, by_wheels) = self._heading + self._rate * (end - self._stamp), motion
        seconds, turn, self._taken = end - start, heading - self._taken, heading
        if math.isnan(turn):
            return motion
        turn -= self._bias * seconds
        if abs(by_wheels) < STRAIGHT_RATE * seconds:
            self._straight_s = min(self._straight_s + seconds, BIAS_OVER_S)
            self._bias += (turn - by_wheels) / self._straight_s
        else:
            self._turned += abs(by_wheels)
            self._disagreement += math.copysign(1.0, by_wheels) * (turn - by_wheels)
        agrees = abs(self._disagreement) < MOST_DISAGREEMENT * self._turned
        if not (agrees and self._turned > LEAST_TURN_RAD and any(motion)):
            return motion
        if not self._is_noted:
            self._is_noted = True
            self._notes.append("there is no laser, so the turns are taken from the IMU's gyro")
        return x, y, turn
