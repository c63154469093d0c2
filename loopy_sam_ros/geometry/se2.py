"""Planar poses as (x, y, yaw). Single poses are tuples, which beat numpy at this size."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from loopy_sam_ros.arrays import Floats

Pose = tuple[float, float, float]
IDENTITY: Pose = (0.0, 0.0, 0.0)


def as_pose(value: Sequence[float]) -> Pose:
    x, y, yaw = value
    return x, y, yaw


def wrap(angle: float) -> float:
    """The same angle in [-pi, pi]."""
    return math.remainder(angle, math.tau)


def wrap_all(angles: Floats) -> Floats:
    return (angles + math.pi) % math.tau - math.pi


def compose(a_from_b: Pose, b_from_c: Pose) -> Pose:
    x, y, yaw = a_from_b
    dx, dy, turn = b_from_c
    cos, sin = math.cos(yaw), math.sin(yaw)
    return (x + cos * dx - sin * dy, y + sin * dx + cos * dy, wrap(yaw + turn))


def between(world_from_a: Pose, world_from_b: Pose) -> Pose:
    """The pose of b as seen from a."""
    x, y, yaw = world_from_a
    dx, dy = world_from_b[0] - x, world_from_b[1] - y
    cos, sin = math.cos(yaw), math.sin(yaw)
    return (cos * dx + sin * dy, cos * dy - sin * dx, wrap(world_from_b[2] - yaw))


def inverse(pose: Pose) -> Pose:
    return between(pose, IDENTITY)


def interpolate(start: Pose, end: Pose, share: float) -> Pose:
    return (
        start[0] + share * (end[0] - start[0]),
        start[1] + share * (end[1] - start[1]),
        wrap(start[2] + share * wrap(end[2] - start[2])),
    )


def along_arc(start: Pose, motion: Pose, share: float) -> Pose:
    """The pose after a share of a motion along a circular arc. The share may exceed 1."""
    x, y, turn = motion
    scale = math.sin(share * turn / 2) / math.sin(turn / 2) if abs(turn) > 1e-9 else share
    dx, dy, _ = compose((0.0, 0.0, (share - 1) * turn / 2), (scale * x, scale * y, 0.0))
    return compose(start, (dx, dy, share * turn))


def rotation(yaw: float) -> Floats:
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin], [sin, cos]])


def turn_of_pose(yaw: float) -> Floats:
    """What turning the frame does to a change of x, y and yaw."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


def lever_jacobian(dx: float, dy: float) -> Floats:
    """How a pose that is rigidly tied to another, this far along the map's axes, moves with it."""
    return np.array([[1, 0, -dy], [0, 1, dx], [0, 0, 1]], dtype=float)


def carry_covariance(covariance: Floats, dx: float, dy: float) -> Floats:
    """A pose's covariance, at the end of such a lever."""
    jacobian = lever_jacobian(dx, dy)
    return jacobian @ covariance @ jacobian.T


def carried_along(covariance: Floats, motion: Pose) -> Floats:
    """A pose's covariance in its own frame, as that of the pose at the end of a rigid motion."""
    x, y, turn = motion
    cos, sin = math.cos(turn), math.sin(turn)
    jacobian = np.array([[cos, sin, sin * x - cos * y], [-sin, cos, cos * x + sin * y], [0, 0, 1]])
    return np.asarray(jacobian @ covariance @ jacobian.T)


def transform_points(a_from_b: Pose, points_in_b: Floats) -> Floats:
    return points_in_b @ rotation(-a_from_b[2]) + a_from_b[:2]


def compose_all(a_from_b: Floats, b_from_c: Floats) -> Floats:
    """`compose` over rows; either side may be one pose."""
    x, y, yaw = a_from_b.T
    dx, dy, turn = b_from_c.T
    cos, sin = np.cos(yaw), np.sin(yaw)
    return np.stack([x + cos * dx - sin * dy, y + sin * dx + cos * dy, wrap_all(yaw + turn)], -1)


def between_all(world_from_a: Floats, world_from_b: Floats) -> Floats:
    """`between` over rows; either side may be one pose."""
    dx, dy, turn = (world_from_b - world_from_a).T
    cos, sin = np.cos(world_from_a.T[2]), np.sin(world_from_a.T[2])
    return np.stack([cos * dx + sin * dy, cos * dy - sin * dx, wrap_all(turn)], -1)


def fit_rigid(source: Floats, target: Floats) -> Pose:
    """The least-squares target_from_source for paired points."""
    source_mean, target_mean = source.mean(axis=0), target.mean(axis=0)
    moments = (source - source_mean).T @ (target - target_mean)
    yaw = math.atan2(moments[0, 1] - moments[1, 0], moments[0, 0] + moments[1, 1])
    x, y = target_mean - rotation(yaw) @ source_mean
    return (float(x), float(y), yaw)


def yaw_of(x: float, y: float, z: float, w: float) -> float:
    """The heading of a quaternion, which need not have unit length."""
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
