"""Odometry whose pose never changes, but whose velocities are right."""

from __future__ import annotations

import math
from dataclasses import replace

from loopy_sam_ros.geometry import rigid
from loopy_sam_ros.readings import Odometry

# Slower, in m/s or rad/s, is noise at rest.
LEAST_SPEED = 0.02
# The pose is dead if it stays put while the twist adds up to this many metres or radians.
DEAD_AFTER = 0.15
LONGEST_HOLD_S, LONGEST_STEP_S = 3.0, 2.0


def pose_of(reading: Odometry) -> rigid.Rigid:
    turn = rigid.from_angles(reading.roll, reading.pitch, reading.yaw)
    return rigid.Rigid((reading.x, reading.y, reading.z), turn)


def _advance(last: Odometry, reading: Odometry) -> Odometry:
    seconds = reading.stamp - last.stamp
    if not (0 < seconds < LONGEST_STEP_S and last.twist and reading.twist):
        seconds = 0.0
    ends = zip(last.twist or (0.0,) * 6, reading.twist or (0.0,) * 6, strict=True)
    step = [seconds * (a + b) / 2 if math.isfinite(a + b) else 0.0 for a, b in ends]
    half = rigid.from_angles(step[3] / 2, step[4] / 2, step[5] / 2)
    motion = rigid.Rigid(rigid.rotate(half, step[:3]), rigid.multiply(half, half))
    (x, y, z), turn = rigid.compose(pose_of(last), motion)
    roll, pitch, yaw = rigid.angles_of(turn)
    return replace(reading, x=x, y=y, z=z, roll=roll, pitch=pitch, yaw=yaw)


class TwistFollower:
    def __init__(self, notes: list[str]) -> None:
        self._notes = notes
        self._first: tuple[float, float] | None = None
        self._held: list[Odometry] = []
        self._path: list[Odometry] = []  # the held ones, integrated
        self._integrated: Odometry | None = None
        self._pose_moves = False

    def take(self, reading: Odometry) -> list[Odometry]:
        """The readings that can be used now. Some wait until it is clear which part is alive."""
        if self._pose_moves or reading.twist is None:
            return [reading]
        self._first = self._first or (reading.x, reading.y)
        if (reading.x, reading.y) != self._first and math.isfinite(reading.x + reading.y):
            self._pose_moves = True
            return self._release(reading)
        if self._integrated:
            moved = _advance(self._integrated, reading)
            self._integrated = moved if moved.stamp > self._integrated.stamp else self._integrated
            return [moved]
        start = self._held[0] if self._held else reading
        is_turning = reading.yaw != start.yaw and math.hypot(*reading.twist[:3]) < LEAST_SPEED
        is_slow = math.hypot(*reading.twist) < LEAST_SPEED
        if is_slow or is_turning or not 0 <= reading.stamp - start.stamp < LONGEST_HOLD_S:
            return self._release(reading)
        self._held.append(reading)
        end = _advance(self._path[-1], reading) if self._path else reading
        self._path.append(end)
        if math.dist((end.x, end.y, end.yaw), (start.x, start.y, start.yaw)) < DEAD_AFTER:
            return []
        self._notes.append(
            f"the pose on {reading.topic or 'Odometry'} never changes; integrating its twist"
        )
        self._held, self._integrated = [], end
        return self._path

    def _release(self, reading: Odometry) -> list[Odometry]:
        held, self._held, self._path = self._held, [], []
        return [*held, reading]
