"""Landmarks arranged for looking up a constellation."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from loopy_sam_ros.arrays import Floats, Ints

PAIR_NEIGHBOURS = 10


class LandmarkIndex:
    def __init__(self, positions: Floats) -> None:
        self.positions, self.tree = positions, KDTree(positions)

    @cached_property
    def pairs(self) -> tuple[Floats, Ints]:
        """Neighbouring landmarks, both ways round, by rising distance."""
        nearest = self.tree.query(self.positions, min(PAIR_NEIGHBOURS + 1, len(self.positions)))[1]
        own = np.arange(len(nearest)).repeat(nearest.shape[1] - 1)
        other, count = nearest[:, 1:].ravel(), len(nearest)
        keys = np.sort(np.append(own * count + other, other * count + own))
        pairs = np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], count))
        lengths = np.hypot(*(self.positions[pairs[:, 0]] - self.positions[pairs[:, 1]]).T)
        order = np.argsort(lengths)
        return lengths[order], pairs[order]

    @cached_property
    def densities(self) -> Floats:
        """Landmarks in a square metre, around each."""
        count = min(4, len(self.positions) - 1)
        distances = self.tree.query(self.positions, count + 1)[0][:, -1]
        return np.asarray(count / (np.pi * distances.clip(0.1) ** 2))
