"""Poses in space as 4 x 4 matrices. A twist is a shift and then a rotation vector."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.geometry import rigid, se2

_CROSS = np.cross(np.eye(3)[:, None], -np.eye(3)).reshape(3, 9)


def cross_matrix(vectors: Floats) -> Floats:
    """Of one vector or a stack."""
    return np.asarray(vectors @ _CROSS).reshape(*vectors.shape, 3)


def turns(vectors: Floats) -> Floats:
    """3 x 3 rotations, from one rotation vector or a stack."""
    angles = np.sqrt(np.square(vectors).sum(axis=-1) + 1e-24)[..., None, None]
    cross = cross_matrix(vectors) / angles
    return np.asarray(np.eye(3) + np.sin(angles) * cross + (1 - np.cos(angles)) * (cross @ cross))


def quaternion(matrix: Floats) -> rigid.Quaternion:
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = matrix[:3, :3].tolist()
    forms = (
        (1 + xx - yy - zz, xy + yx, xz + zx, zy - yz),
        (xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx),
        (xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy),
        (zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz),
    )
    best = forms[max(range(4), key=lambda rank: forms[rank][rank])]
    return rigid.normalized(best if best[3] >= 0 else [-part for part in best])


def rotation_vector(matrix: Floats) -> Floats:
    *axis, w = quaternion(matrix)
    sine = math.hypot(*axis)
    return np.multiply(axis, 2 * math.atan2(sine, w) / sine if sine else 0.0)


def from_twist(twist: Floats) -> Floats:
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = turns(twist[3:]), twist[:3]
    return pose


def twist_of(pose: Floats) -> Floats:
    return np.append(pose[:3, 3], rotation_vector(pose))


def from_numbers(numbers: Sequence[float]) -> Floats:
    """From x, y, z, qx, qy, qz, qw."""
    shift, turn = rigid.from_numbers(numbers)
    pose, turn = np.eye(4), rigid.normalized(turn)
    pose[:3] = np.transpose([*(rigid.rotate(turn, axis) for axis in np.eye(3).tolist()), shift])
    return pose


def numbers_of(pose: Floats) -> tuple[float, ...]:
    return (*pose[:3, 3].tolist(), *quaternion(pose))


def from_planar(pose: se2.Pose) -> Floats:
    return from_twist(np.array([pose[0], pose[1], 0.0, 0.0, 0.0, pose[2]]))


def planar(pose: Floats) -> se2.Pose:
    """As seen from above."""
    return float(pose[0, 3]), float(pose[1, 3]), math.atan2(pose[1, 0], pose[0, 0])


def levelling(up: Floats) -> Floats:
    """The least turn that makes this direction the z axis."""
    axis = np.cross(up, (0.0, 0.0, 1.0))
    sine = float(np.linalg.norm(axis))
    return from_twist(np.append(np.zeros(3), axis * math.atan2(sine, up[2]) / max(sine, 1e-12)))


def inverse(pose: Floats) -> Floats:
    back = np.eye(4)
    back[:3, :3], back[:3, 3] = pose[:3, :3].T, -pose[:3, 3] @ pose[:3, :3]
    return back


def apply(pose: Floats, points: Floats) -> Floats:
    return np.asarray(points @ pose[:3, :3].T + pose[:3, 3])


def both_halves(turn: Floats) -> Floats:
    """The 6 x 6 matrix that turns a twist's axes."""
    matrix = np.zeros((6, 6))
    matrix[:3, :3] = matrix[3:, 3:] = turn[:3, :3]
    return matrix
