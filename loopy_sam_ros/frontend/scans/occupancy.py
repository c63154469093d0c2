"""The kept scans as an occupancy grid. A scan that has moved is taken out and drawn again."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.frontend.scans.grid import Grid
from loopy_sam_ros.geometry import se2

if TYPE_CHECKING:  # it brings the engine, which a graph file's results must not wait for
    from loopy_sam_ros.frontend.scans.store import ScanStore

UNKNOWN, FREE, OCCUPIED = -1, 0, 100
# A scan is drawn again once a point this far off has moved by half a cell.
LEVER_M = 10.0
# What the scans may add around the path.
MARGIN_M = 25.0
LONGEST_SIDE = 2**15 - 1  # Nav2 refuses more


class Raster(NamedTuple):
    cells: Ints  # rows from the bottom
    resolution: float
    corner: tuple[float, float]  # the outer one of the first cell


def _doublings(width: float, height: float, most_cells: int) -> int:
    count = 0
    while width * height > most_cells * 4**count or max(width, height) > LONGEST_SIDE * 2**count:
        count += 1
    return count


class Occupancy:
    """Where the map would need over `most_cells`, its cells double in size as often as it takes.

    It only reads scans that are kept already, so it may run on a thread of its own.
    """

    def __init__(self, store: ScanStore, resolution: float, most_cells: int) -> None:
        self._store, self._finest, self._most_cells = store, resolution, most_cells
        self._grid = Grid(resolution)
        self._drawn: Floats = np.empty((0, 3))

    def update(self, poses: Floats) -> bool:
        """With the poses of the store's first scans. True if anything was drawn."""
        if not len(poses):
            return False
        width, height = (np.ptp(poses[:, :2], axis=0) + 2 * MARGIN_M) / self._finest
        resolution = self._finest * 2 ** _doublings(width, height, self._most_cells)
        gaps = poses[: len(self._drawn)] - self._drawn
        moves = np.hypot(gaps[:, 0], gaps[:, 1]) + LEVER_M * abs(se2.wrap_all(gaps[:, 2]))
        moved = np.flatnonzero(moves > resolution / 2).tolist()
        if resolution != self._grid.resolution or 2 * len(moved) > len(moves):
            self._grid, self._drawn, moved = Grid(resolution), np.empty((0, 3)), []
        new = range(len(self._drawn), len(poses))
        for row in moved:
            self._draw(row, self._drawn[row], -1)
        self._drawn = np.vstack([self._drawn, poses[new.start :]])
        self._drawn[moved] = poses[moved]
        for row in (*moved, *new):
            self._draw(row, poses[row], 1)
        return bool(moved or new)

    def raster(self) -> Raster | None:
        """Cut to what is known."""
        grid = self._grid
        left, bottom, width, height = grid.extent
        shift = _doublings(width, height, 2 * self._most_cells)
        cells = grid.render(left, bottom, (width >> shift) + 1, (height >> shift) + 1, shift)
        rows, columns = (np.flatnonzero(cells.max(axis=axis) != UNKNOWN) for axis in (1, 0))
        if not len(rows):
            return None
        corner = grid.resolution * (
            np.array([left, bottom]) + 2**shift * np.array([columns[0], rows[0]])
        )
        known = cells[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        return Raster(known, grid.resolution * 2**shift, (float(corner[0]), float(corner[1])))

    def _draw(self, row: int, pose: Floats, sign: int) -> None:
        self._grid.draw(self._store.cloud(row), se2.as_pose(pose.tolist()), sign)


def whole_raster(
    store: ScanStore, resolution: float, most_cells: int, poses: Floats | None = None
) -> Raster | None:
    occupancy = Occupancy(store, resolution, most_cells)
    poses = store.poses(range(len(store))) if poses is None else poses
    return occupancy.raster() if occupancy.update(poses) else None
