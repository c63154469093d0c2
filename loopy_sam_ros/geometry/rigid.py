"""Single poses in space, on plain tuples. numpy and scipy are slow at this size."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # x, y, z, w
Tilt = tuple[float, float]  # roll and pitch

NO_TURN = (0.0, 0.0, 0.0, 1.0)
LEVEL = (0.0, 0.0)
UP = (0.0, 0.0, 1.0)


class Rigid(NamedTuple):
    shift: Vector
    turn: Quaternion


IDENTITY = Rigid((0.0, 0.0, 0.0), NO_TURN)


def from_numbers(numbers: Sequence[float]) -> Rigid:
    """From x, y, z, qx, qy, qz, qw."""
    x, y, z, qx, qy, qz, qw = numbers
    return Rigid((x, y, z), (qx, qy, qz, qw))


def numbers_of(pose: Rigid) -> tuple[float, ...]:
    return (*pose.shift, *pose.turn)


def normalized(q: Sequence[float]) -> Quaternion:
    length = math.hypot(*q)
    return q[0] / length, q[1] / length, q[2] / length, q[3] / length


def conjugate(q: Quaternion) -> Quaternion:
    return -q[0], -q[1], -q[2], q[3]


def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    (ax, ay, az, aw), (bx, by, bz, bw) = a, b
    return (
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by + ay * bw + az * bx - ax * bz,
        aw * bz + az * bw + ax * by - ay * bx,
        aw * bw - ax * bx - ay * by - az * bz,
    )


def cross(a: Sequence[float], b: Sequence[float]) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def add(a: Sequence[float], b: Sequence[float], scale: float = 1.0) -> Vector:
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


def rotate(q: Quaternion, vector: Sequence[float]) -> Vector:
    across = cross(q, vector)
    return add(add(vector, across, 2 * q[3]), cross(q, across), 2.0)


def from_angles(roll: float, pitch: float, yaw: float) -> Quaternion:
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(a / 2), math.sin(a / 2)) for a in (roll, pitch, yaw))
    return multiply((-sy * sp, cy * sp, sy * cp, cy * cp), (sr, 0.0, 0.0, cr))


def angles_of(q: Quaternion) -> Vector:
    """Roll, pitch and yaw, which give the same turn again even where x points straight up."""
    x, y, z, w = q
    yaw = math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    if x == y == 0:
        return 0.0, 0.0, yaw
    x, y, z, w = multiply((0.0, 0.0, -math.sin(yaw / 2), math.cos(yaw / 2)), q)
    roll = math.atan2(2 * (w * x - y * z), w * w - x * x + y * y - z * z)
    return roll, math.atan2(2 * (w * y - x * z), w * w + x * x - y * y - z * z), yaw


def lean(q: Quaternion) -> float:
    """The angle between the turned z axis and the vertical."""
    return 2 * math.atan2(math.hypot(q[0], q[1]), math.hypot(q[2], q[3]))


def compose(a_from_b: Rigid, b_from_c: Rigid) -> Rigid:
    shift = add(a_from_b.shift, rotate(a_from_b.turn, b_from_c.shift))
    return Rigid(shift, multiply(a_from_b.turn, b_from_c.turn))


def inverse(pose: Rigid) -> Rigid:
    back = conjugate(pose.turn)
    return Rigid(add(IDENTITY.shift, rotate(back, pose.shift), -1.0), back)


def interpolate(start: Rigid, end: Rigid, share: float) -> Rigid:
    x, y, z, w = multiply(conjugate(start.turn), end.turn)
    sine = math.copysign(math.hypot(x, y, z), w)
    half = share * math.atan2(abs(sine), abs(w))
    scale = math.sin(half) / sine if sine else 0.0
    turn = multiply(start.turn, (scale * x, scale * y, scale * z, math.cos(half)))
    return Rigid(add(start.shift, add(end.shift, start.shift, -1.0), share), turn)
