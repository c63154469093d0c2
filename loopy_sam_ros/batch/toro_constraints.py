"""Pose-to-pose constraints as TORO sees them, in the plane or in space.

A pose is a row of a position and then a turn: x, y, yaw, or x, y, z and a quaternion.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from loopy_sam_ros.arrays import Flags, Floats, Ints
from loopy_sam_ros.geometry import se2, se3
from loopy_sam_ros.graph.factor_graph import FactorTable

# Keeps a constraint that says nothing about a direction from dividing by zero.
LEAST_WEIGHT = 1e-12


def dimension(poses: Floats) -> int:
    return 2 if poses.shape[-1] == 3 else 3


def identity(like: Floats) -> Floats:
    return np.array(se2.IDENTITY if dimension(like) == 2 else se3.IDENTITY)


def compose(a_from_b: Floats, b_from_c: Floats) -> Floats:
    if not len(b_from_c):
        return b_from_c
    compose_all = se2.compose_all if dimension(b_from_c) == 2 else se3.compose_all
    return compose_all(a_from_b, b_from_c)


def between(world_from_a: Floats, world_from_b: Floats) -> Floats:
    if not len(world_from_a):
        return world_from_a
    between_all = se2.between_all if dimension(world_from_a) == 2 else se3.between_all
    return between_all(world_from_a, world_from_b)


def inverse(poses: Floats) -> Floats:
    return between(poses, identity(poses))


def matrices(turns: Floats) -> Floats:
    """Rotation matrices, from a column of angles or from rows of unit quaternions."""
    if turns.shape[1] == 1:
        cos, sin = np.cos(turns[:, 0]), np.sin(turns[:, 0])
        return np.stack([cos, -sin, sin, cos], axis=-1).reshape(-1, 2, 2)
    if not len(turns):
        return np.empty((0, 3, 3))
    return np.asarray(Rotation.from_quat(turns).as_matrix())


def turned(poses: Floats, information: Floats) -> Floats:
    """Information about a shift, taken from each pose's own frame to the one that it is in."""
    rotations = matrices(poses[:, dimension(poses) :])
    return rotations @ information @ rotations.transpose(0, 2, 1)


def totals(groups: Ints, rows: Floats, count: int) -> Floats:
    """The sum of the rows in each group."""
    sums = np.zeros((count, *rows.shape[1:]))
    np.add.at(sums, groups, rows)
    return sums


@dataclass(frozen=True)
class Constraints:
    """One row each. Rotation and translation are weighted apart."""

    first: Ints
    second: Ints
    measurements: Floats  # the second pose, seen from the first
    turn_weights: Floats  # per rad², the same about every axis
    shift_information: Floats  # in the frame of the measured pose

    @classmethod
    def from_factors(cls, table: FactorTable, poses: Ints) -> Constraints:
        """The ends become positions in `poses`, which is sorted."""
        dim, information = dimension(table.measurements), table.information
        turn_weights = np.einsum("nii->ni", information)[:, dim:].mean(axis=1)
        if dim == 3:
            turn_weights /= 4  # a quaternion's vector part is half the angle
        return cls(
            np.searchsorted(poses, table.first),
            np.searchsorted(poses, table.second),
            table.measurements,
            turn_weights + LEAST_WEIGHT,
            information[:, :dim, :dim] + LEAST_WEIGHT * np.eye(dim),
        )

    def __len__(self) -> int:
        return len(self.first)

    def _columns(self) -> list[Any]:
        return [getattr(self, column.name) for column in fields(self)]

    def __getitem__(self, rows: Flags | Ints) -> Constraints:
        return Constraints(*(column[rows] for column in self._columns()))

    def __add__(self, other: Constraints) -> Constraints:
        return Constraints(
            *map(np.concatenate, zip(self._columns(), other._columns(), strict=True))
        )

    @property
    def shift_weights(self) -> Floats:
        """The mean over the directions."""
        return np.asarray(np.einsum("nii->ni", self.shift_information).mean(axis=1))

    def forwards(self) -> Constraints:
        """The same constraints, each from its earlier pose to its later one."""
        back = self[self.first > self.second]
        return self[self.first < self.second] + Constraints(
            back.second,
            back.first,
            inverse(back.measurements),
            back.turn_weights,
            turned(back.measurements, back.shift_information),
        )
