"""Some kept scans as one rigid piece, in which other scans can be looked up."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.frontend.scans.cloud import Cloud
from loopy_sam_ros.frontend.scans.field import Field
from loopy_sam_ros.frontend.scans.grid import Grid
from loopy_sam_ros.frontend.scans.surfels import SurfelMap
from loopy_sam_ros.geometry import se2

Placed = Sequence[tuple[Cloud, se2.Pose]]

# A search's cells are this share of the usual range, within these limits.
CELL_SHARE, CELL_LIMITS_M = 1 / 30, (0.1, 0.3)
FARTHEST_M = 30.0
MOST_PROBES, MOST_FREE_PLACES = 400, 2000
# A pose is sound if so many probes, and such a share, lie on surfaces, and few in free space.
LEAST_FITS, LEAST_FIT_SHARE, MOST_CLASH_SHARE = 30, 0.3, 0.12
# It is plainly wrong if those in free space are this share of those on surfaces.
PLAIN_CLASH_SHARE = 0.5


def cell_size(scans: Placed) -> float:
    usual = np.median([cloud.mean_range for cloud, _ in scans])
    return float(np.clip(CELL_SHARE * usual, *CELL_LIMITS_M))


def joined(scans: Placed) -> Cloud:
    whole = Cloud()
    for cloud, pose in scans:
        whole.extend(cloud, pose)
    return whole


def probes_of(scans: Placed, cell: float) -> Cloud:
    """Evenly spread points of some scans, so that what was passed slowly counts no more."""
    whole, spacing = joined(scans), 1.5 * cell
    while len(thinned := whole.thinned(spacing, FARTHEST_M)) > MOST_PROBES:
        spacing *= 1.25
    return thinned


def raster_of(scans: Placed, cell: float) -> tuple[Ints, Floats]:
    """The cells and their corner. A beam with no return is no proof of free space."""
    grid = Grid(cell)
    for cloud, pose in scans:
        grid.draw(cloud, pose, 1, with_empty=False)
    left, bottom, width, height = grid.extent
    return grid.render(left, bottom, width, height, 0), cell * np.array([left, bottom])


def free_places(scans: Placed, cell: float) -> Floats:
    """Some that the beams have passed through, well clear of anything that they struck."""
    cells, corner = raster_of(scans, 2 * cell)
    is_free = cells == 0
    is_free = is_free[:-2] & is_free[1:-1] & is_free[2:]
    places = np.argwhere(is_free[:, :-2] & is_free[:, 1:-1] & is_free[:, 2:])[:, ::-1]
    return np.asarray(corner + 2 * cell * (places[:: 1 + len(places) // MOST_FREE_PLACES] + 1.5))


class Sought(NamedTuple):
    """Some scans, as a search takes them."""

    probes: Cloud
    free: Floats

    @classmethod
    def of(cls, scans: Placed, cell: float) -> Sought:
        return cls(probes_of(scans, cell), free_places(scans, cell))


class Overlap(NamedTuple):
    fits: int
    clashes: int
    probes: int

    @property
    def is_clean(self) -> bool:
        return self.clashes <= MOST_CLASH_SHARE * self.fits

    @property
    def is_sound(self) -> bool:
        return self.is_clean and self.fits >= max(LEAST_FITS, LEAST_FIT_SHARE * self.probes)

    @property
    def is_wrong(self) -> bool:
        return self.clashes > max(LEAST_FITS, PLAIN_CLASH_SHARE * self.fits)


class Found(NamedTuple):
    pose: se2.Pose
    score: float
    is_unique: bool


class Submap:
    def __init__(self, scans: Placed) -> None:
        self._scans = scans
        self.poses = np.array([pose for _, pose in scans])
        self.cell = cell_size(scans)

    @cached_property
    def surfels(self) -> SurfelMap:
        surfels = SurfelMap()
        for rank, (cloud, pose) in enumerate(self._scans):
            surfels.insert(cloud, pose, rank)
        return surfels

    @cached_property
    def _field(self) -> Field:
        cells, corner = raster_of(self._scans, self.cell)
        return Field(cells, corner.tolist(), self.cell, self._scans)

    def overlap(self, probes: Cloud, pose: se2.Pose) -> Overlap:
        return Overlap(*self._field.judge(probes, pose), len(probes))

    def search(
        self,
        sought: Sought,
        guess: se2.Pose,
        window: tuple[float, float],
        lead: float,
        work: int,
        least: float = 0.0,
    ) -> Found | None:
        """Within a distance and a turn of the guess."""
        if len(probes := sought.probes) < LEAST_FITS:
            return None
        x, y = probes.returns.mean(axis=0).tolist()
        centre, (reach, turn) = (x, y, 0.0), window
        found = self._field.search(
            probes.moved((-x, -y, 0.0)),
            np.ascontiguousarray(sought.free - (x, y)),
            se2.compose(guess, centre),
            reach + min(turn, 2.0) * np.hypot(x, y),
            turn,
            least=max(least, 0.6 * max(LEAST_FITS, LEAST_FIT_SHARE * len(probes))),
            lead=lead,
            apart=6 * self.cell,
            work=work,
        )
        return found and Found(se2.compose(found[0], se2.inverse(centre)), *found[1:])
