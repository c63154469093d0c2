"""One map's trees as seen from above, arranged for matching. Places are complex numbers."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.geometry import se2

Points = Any
NEIGHBOURS = 6


def columns(points: Points) -> Floats:
    return np.stack([points.real, points.imag], axis=-1)


def spread_rows(points: Points, count: int, first: Ints | None = None) -> Ints:
    """The rows in `first`, then each time the one that is farthest from all before."""
    rows = [] if first is None else first.tolist()[:count]
    if not rows and len(points) and count:
        rows = [int(abs(points - points.mean()).argmax())]
    gaps = abs(points[:, None] - points[rows]).min(axis=1, initial=np.inf)
    while len(rows) < min(count, len(points)) and gaps.max() > 0:
        rows.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, abs(points - points[rows[-1]]))
    return np.array(rows, int)


class Motions(NamedTuple):
    """Rigid motions: one, or one for each row."""

    turns: Points
    shifts: Points

    @classmethod
    def fit(cls, source: Points, target: Points, weights: Any = 1.0) -> Motions:
        """By least squares along the last axis, which is kept with length 1."""
        shares = np.broadcast_to(weights + 1e-12, source.shape)
        shares = shares / shares.sum(axis=-1, keepdims=True)
        start, end = ((shares * each).sum(axis=-1, keepdims=True) for each in (source, target))
        moment = (shares * (source - start).conj() * (target - end)).sum(axis=-1, keepdims=True)
        turns = np.exp(1j * np.angle(moment))
        return cls(turns, end - turns * start)

    @classmethod
    def of(cls, pose: se2.Pose) -> Motions:
        return cls(np.exp([1j * pose[2]]), np.array([complex(*pose[:2])]))

    def apply(self, points: Points) -> Points:
        return self.turns * points + self.shifts

    @property
    def pose(self) -> se2.Pose:
        shift = complex(self.shifts.item())
        return shift.real, shift.imag, float(np.angle(self.turns.item()))


class Triangles(NamedTuple):
    """A tree and two of its neighbours, counter-clockwise."""

    corners: Ints
    sides: Floats
    arms: Points  # from the tree to the two


class Stand:
    def __init__(self, positions: Floats, labels: Ints | None = None) -> None:
        self.points: Points = positions[:, 0] + 1j * positions[:, 1]
        self.labels = np.full(len(positions), -1) if labels is None else labels
        self._tree = KDTree(positions[:, :2])

    def __len__(self) -> int:
        return len(self.points)

    def nearest(self, points: Points) -> tuple[Floats, Ints]:
        distances, rows = self._tree.query(columns(points))
        return distances, rows

    def around(self, points: Points, count: int) -> Ints:
        """For each, the rows of so many trees, the nearest first."""
        return np.asarray(self._tree.query(columns(points), range(1, min(count, len(self)) + 1))[1])

    @cached_property
    def neighbours(self) -> Ints:
        return self.around(self.points, NEIGHBOURS + 1)[:, 1:]

    @cached_property
    def densities(self) -> Floats:
        """Trees in a square metre, around each."""
        radii = abs(self.points[self.neighbours[:, -1]] - self.points).clip(0.1)
        return np.asarray(self.neighbours.shape[1] / (math.pi * radii**2))

    def triangles(self, rows: Ints, neighbours: int) -> Triangles:
        near = self.neighbours[rows, :neighbours]
        pairs = np.column_stack(np.triu_indices(near.shape[1], 1))
        arms = (self.points[near] - self.points[rows, None])[:, pairs].reshape(-1, 2)
        arms = np.where((arms[:, :1].conj() * arms[:, 1:]).imag < 0, arms[:, ::-1], arms)
        sides = abs(np.column_stack([arms, arms[:, 0] - arms[:, 1]]))
        return Triangles(rows.repeat(len(pairs)), sides, arms)

    @cached_property
    def catalogue(self) -> tuple[Triangles, Any]:
        """All the triangles, and a tree of their sides."""
        triangles = self.triangles(np.arange(len(self)), NEIGHBOURS)
        return triangles, KDTree(triangles.sides, balanced_tree=False)
