"""What stands in a simulated world: round trunks and straight pieces of wall."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from loopy_sam_ros.arrays import Floats

Point = tuple[float, float]


@dataclass(frozen=True)
class World:
    """Trunk centres (n, 2) and diameters (n,), and wall pieces (m, 2 ends, 2)."""

    trunks: Floats
    diameters: Floats
    walls: Floats = field(default_factory=lambda: np.empty((0, 2, 2)))


def wall(*corners: Point) -> Floats:
    points = np.array(corners, dtype=float)
    return np.stack([points[:-1], points[1:]], axis=1)


def hedge(start: Point, end: Point, rng: np.random.Generator) -> Floats:
    """A wall with a ragged face, whose bumps a detector must not take for trunks."""
    points = np.linspace(start, end, math.ceil(math.dist(start, end) / 0.4) + 1)
    return wall(*(points + rng.normal(0.0, 0.06, points.shape)))


def scatter_trunks(
    path: Floats,
    walls: Floats,
    rng: np.random.Generator,
    *,
    reach: float = 11.0,
    spacing: float = 5.0,
    clearance: float = 2.0,
) -> Floats:
    """Random trunks within `reach` of a path, `spacing` apart and clear of it and of walls."""
    low, high = path.min(axis=0) - reach, path.max(axis=0) + reach
    candidates = rng.uniform(low, high, (int(2 * np.prod(high - low) / spacing**2), 2))
    obstacles = np.vstack([path, np.linspace(walls[:, 0], walls[:, 1], 50).reshape(-1, 2)])
    near = KDTree(path).query(candidates)[0] < reach
    clear = KDTree(obstacles).query(candidates)[0] > clearance
    trunks = np.empty((0, 2))
    for candidate in candidates[near & clear]:
        if np.all(np.hypot(*(trunks - candidate).T) > spacing):
            trunks = np.vstack([trunks, candidate])
    return trunks
