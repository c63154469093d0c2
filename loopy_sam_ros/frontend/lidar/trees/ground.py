"""The ground under a cloud: the smooth surface that its lowest points lie on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.frontend.lidar.tracking.points import heights_at, lowest

CELL_M = 1.0
# A cell's lowest point is no ground if it stands more steeply than this above a neighbour's.
STEEPEST, STEEP_REACH = 0.8, 4
# Each round fits planes over so many cells, and then trusts the points within this height of them.
ROUNDS = (2.5, 0.3), (1.5, 0.15), (1.0, 0.1), (1.0, 0.1)
LEAST_SUPPORT = 0.01
PIT_CELLS = 7  # a hole with fewer is not believed


@dataclass(frozen=True)
class Ground:
    heights: Floats  # rows from the bottom; NaN far from any ground that was seen
    corner: Floats  # the middle of the first cell
    cell: float
    support: Floats  # the share of the cells around in which it was seen

    def under(self, points: Floats) -> Floats:
        return self.at(points, self.heights)

    def at(self, points: Floats, raster: Floats) -> Floats:
        return heights_at(np.ascontiguousarray(points), raster, self.corner, self.cell)


def _plausible(z: Floats, cell: float) -> Floats:
    """Weights of 0 or 1. Reflections lie below the ground, and would put all around too high."""
    usual = ndimage.rank_filter(z, PIT_CELLS, 7, mode="constant", cval=np.inf)
    is_pit = np.isfinite(usual) & (z < usual - STEEPEST * cell)
    floor = np.where(is_pit, np.inf, z)
    cone = -STEEPEST * cell * np.hypot(*np.mgrid[-1:2, -1:2])
    for _ in range(STEEP_REACH):
        floor = ndimage.grey_erosion(floor, structure=cone)
    return np.asarray(np.isfinite(z) & ~is_pit & (z <= floor), float)


def _planes(weights: Floats, x: Floats, y: Floats, z: Floats, width: float) -> tuple[Floats, ...]:
    """Around each cell: the support, the mean x, y and z, and the slopes in x and y."""
    terms = np.array([np.ones_like(x), x, y, z, x * x, x * y, y * y, x * z, y * z])
    sums = ndimage.gaussian_filter(weights * terms, (0, width, width), mode="constant")
    mx, my, mz, xx, xy, yy, xz, yz = sums[1:] / (sums[0] + 1e-30)
    xx, xy, yy = xx - mx * mx + 0.02, xy - mx * my, yy - my * my + 0.02  # level, if in doubt
    xz, yz, determinant = xz - mx * mz, yz - my * mz, xx * yy - xy * xy
    return sums[0], mx, my, mz, (yy * xz - xy * yz) / determinant, (xx * yz - xy * xz) / determinant


def find_ground(points: Floats, cell: float = CELL_M) -> Ground:
    """There must be at least one point."""
    low = lowest(points, cell)
    first = np.floor(low[:, :2].min(axis=0) / cell) - 1
    columns, rows = (np.floor(low[:, :2] / cell) - first).astype(int).clip(0).T
    x, y, z = np.zeros((3, rows.max() + 2, columns.max() + 2))
    x[rows, columns], y[rows, columns] = (low[:, :2] / cell - first - 0.5).T
    z[rows, columns], known = low[:, 2], np.full(z.shape, np.inf)
    known[rows, columns] = low[:, 2]
    with np.errstate(invalid="ignore"):
        weights = plausible = _plausible(known, cell)
    grid_y, grid_x = np.indices(z.shape)
    heights = np.full(z.shape, np.nan)
    for width, tolerance in ROUNDS:
        support, mx, my, mz, by_x, by_y = _planes(weights, x, y, z, width)
        fitted = mz + by_x * (grid_x - mx) + by_y * (grid_y - my)
        heights = np.where(support > LEAST_SUPPORT, fitted, heights)
        above = (z - mz - by_x * (x - mx) - by_y * (y - my)) / (tolerance * cell / CELL_M)
        weights = plausible / (1 + np.where(above > 0, above, above / 4) ** 4)
    return Ground(heights, cell * (first + 0.5), cell, support)
