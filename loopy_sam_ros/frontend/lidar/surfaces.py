"""The multi-level surface map of a cloud, and the occupancy grid that follows from it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.frontend.lidar.trees.ground import CELL_M, Ground, find_ground
from loopy_sam_ros.frontend.scans.occupancy import FREE, LONGEST_SIDE, OCCUPIED, UNKNOWN, Raster

PATCH_M = 0.25
# Points with this much room between them are of two patches, so a robot can pass there.
HEADROOM_M = 1.5
# A robot manages a step of this height, and this slope.
STEP_M, STEEPEST = 0.25, math.tan(math.radians(30))
MOST_CELLS, MOST_GROUND_CELLS = 16_000_000, 1_000_000
FILLED_CELLS = 3  # free ground is assumed this far into a gap between rings


@dataclass(frozen=True)
class Patches:
    """One row for each. A cell may hold several, one above the other."""

    places: Floats  # the middle of its cell
    heights: Floats  # of its top; the mean, if it is flat
    variances: Floats  # of its points' heights
    depths: Floats  # how far it reaches down; 0 if it is flat


def _cell_for(points: Floats, finest: float, most: int) -> float:
    width, height = np.ptp(points[:, :2], axis=0) + 1
    needed = max(math.sqrt(width * height / most), 1.01 * max(width, height) / LONGEST_SIDE)
    return float(finest * 2 ** max(math.ceil(math.log2(needed / finest)), 0))


class SurfaceMap:
    """Of at least one point. On a very wide map its cells double in size as often as it takes."""

    def __init__(self, points: Floats) -> None:
        self.points, self.cell = points, _cell_for(points, PATCH_M, MOST_CELLS)

    @cached_property
    def ground(self) -> Ground:
        return find_ground(self.points, _cell_for(self.points, CELL_M, MOST_GROUND_CELLS))

    @cached_property
    def patches(self) -> Patches:
        cells = np.floor(self.points[:, :2] / self.cell)
        (x, y), z = (cells - cells.min(axis=0)).T, self.points[:, 2] - self.points[:, 2].min()
        # All the columns stand one on top of the other, with room between them.
        stacked = (x * (y.max() + 1) + y) * (z.max() + 2 * HEADROOM_M) + z
        order = np.argsort(stacked)
        starts = np.flatnonzero(np.diff(stacked[order], prepend=-np.inf) > HEADROOM_M)
        z, counts = self.points[order, 2], np.diff(starts, append=len(order))
        means, tops = np.add.reduceat(z, starts) / counts, z[starts + counts - 1]
        variances = np.add.reduceat((z - means.repeat(counts)) ** 2, starts) / counts
        is_flat = tops - z[starts] < STEP_M
        return Patches(
            (cells[order[starts]] + 0.5) * self.cell,
            np.where(is_flat, means, tops),
            variances,
            np.where(is_flat, 0.0, tops - z[starts]),
        )

    def occupancy(self) -> Raster:
        """At the level of the ground. What is overhead, such as crowns and bridges, is left out."""
        patches, ground = self.patches, self.ground
        corner = patches.places.min(axis=0) - self.cell / 2
        places = np.column_stack([patches.places, patches.heights])
        tops = patches.heights - ground.under(places)
        is_low = ~(tops - patches.depths > HEADROOM_M) & (np.isfinite(tops) | (patches.depths > 0))
        slopes = ground.at(places, np.hypot(*np.gradient(ground.heights, ground.cell)))
        is_blocked = (patches.depths > 0) | (abs(tops) > STEP_M) | (slopes > STEEPEST)
        columns, rows = ((patches.places - corner) / self.cell).astype(int).T
        floor = np.full((rows.max() + 1, columns.max() + 1), np.nan, np.float32)
        is_floor = is_low & ~is_blocked
        floor[rows[is_floor], columns[is_floor]] = patches.heights[is_floor]
        is_free = np.isfinite(floor)
        is_free |= ndimage.binary_closing(is_free, np.ones((3, 3)), FILLED_CELLS)
        cells = np.where(is_free, np.int8(FREE), np.int8(UNKNOWN))
        highest = STEP_M + STEEPEST * (self.cell - PATCH_M)
        cells[1:][abs(np.diff(floor, axis=0)) > highest] = OCCUPIED
        cells[:, 1:][abs(np.diff(floor, axis=1)) > highest] = OCCUPIED
        cells[rows[is_low & is_blocked], columns[is_low & is_blocked]] = OCCUPIED
        return Raster(cells, self.cell, (float(corner[0]), float(corner[1])))
