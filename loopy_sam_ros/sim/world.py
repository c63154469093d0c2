"""What is in a simulated world: round trunks, straight pieces of wall, and people."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from loopy_sam_ros.arrays import Floats

Point = tuple[float, float]


@dataclass(frozen=True)
class Walker:
    """A person, round at the laser's height, who is at `points` (n, 2) at `times` (n,)."""

    times: Floats
    points: Floats
    diameter: float

    def at(self, times: Floats) -> Floats:
        return np.column_stack([np.interp(times, self.times, axis) for axis in self.points.T])


@dataclass(frozen=True)
class World:
    """Trunk centres (n, 2) and diameters (n,), and wall pieces (m, 2 ends, 2)."""

    trunks: Floats
    diameters: Floats
    walls: Floats = field(default_factory=lambda: np.empty((0, 2, 2)))
    walkers: tuple[Walker, ...] = ()

    def circles(self, times: Floats) -> tuple[Floats, Floats]:
        """The centres (n, times, 2) and the radii of the trunks and the walkers."""
        standing = np.repeat(self.trunks.reshape(-1, 1, 2), len(times), axis=1)
        centres = np.concatenate([standing, *(walker.at(times)[None] for walker in self.walkers)])
        return centres, np.append(self.diameters, [w.diameter for w in self.walkers]) / 2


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
    density: float | None = None,
) -> Floats:
    """Random trunks within `reach` of a path, `spacing` apart and clear of it and of walls.

    They fill the ground evenly. A lower `density`, in trunks per m², leaves clumps and glades.
    """
    low, high = path.min(axis=0) - reach, path.max(axis=0) + reach
    count = int(np.prod(high - low) * (density or 2 / spacing**2))
    candidates = rng.uniform(low, high, (count, 2))
    obstacles = np.vstack([path, np.linspace(walls[:, 0], walls[:, 1], 50).reshape(-1, 2)])
    near = KDTree(path).query(candidates)[0] < reach
    clear = KDTree(obstacles).query(candidates)[0] > clearance
    trunks = np.empty((0, 2))
    for candidate in candidates[near & clear]:
        if np.all(np.hypot(*(trunks - candidate).T) > spacing):
            trunks = np.vstack([trunks, candidate])
    return trunks
