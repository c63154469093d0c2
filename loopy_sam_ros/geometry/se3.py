"""Poses in space as rows of x, y, z, qx, qy, qz, qw. Either side may be one pose."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from loopy_sam_ros.arrays import Floats

IDENTITY = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)


def rotations(poses: Floats) -> Rotation:
    return Rotation.from_quat(np.array(poses[..., 3:]))


def compose_all(a_from_b: Floats, b_from_c: Floats) -> Floats:
    turn = rotations(a_from_b)
    shift = a_from_b[..., :3] + turn.apply(np.array(b_from_c[..., :3]))
    return np.concatenate([shift, (turn * rotations(b_from_c)).as_quat()], axis=-1)


def between_all(world_from_a: Floats, world_from_b: Floats) -> Floats:
    """The pose of b as seen from a."""
    back = rotations(world_from_a).inv()
    shift = back.apply(world_from_b[..., :3] - world_from_a[..., :3])
    return np.concatenate([shift, (back * rotations(world_from_b)).as_quat()], axis=-1)


def from_above(poses: Floats) -> Floats:
    """The x, y and heading of rows of poses. Planar ones stay as they are."""
    if poses.shape[1] == 3:
        return poses
    x, y, z, w = poses[:, 3:].T
    return np.column_stack([poses[:, :2], np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))])
