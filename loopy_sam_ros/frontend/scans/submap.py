"""Some kept scans as one rigid piece, in which other scans can be looked up."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.frontend.scans.cloud import Cloud
from loopy_sam_ros.frontend.scans.field import Field
from loopy_sam_ros.frontend.scans.grid import Grid
from loopy_sam_ros.frontend.scans.surfels import SurfelMap
from loopy_sam_ros.geometry import se2

Placed = Sequence[tuple[Cloud, se2.Pose]]

# A search's cells are this share of the usual range, within these limits.
CELL_SHARE, CELL_LIMITS_M = 1 / 30, (0.1, 0.3)
FARTHEST_M = 30.0
MOST_PROBES = 400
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


def probes_of(scans: Placed, cell: float) -> Floats:
    """Evenly spread points of some scans, so that what was passed slowly counts no more."""
    whole, spacing = joined(scans), 1.5 * cell
    while len(thinned := whole.thinned(spacing, FARTHEST_M)) > MOST_PROBES:
        spacing *= 1.25
    return thinned.returns


class Overlap(NamedTuple):
    fits: int
    clashes: int
    probes: int

    @property
    def is_sound(self) -> bool:
        is_enough = self.fits >= max(LEAST_FITS, LEAST_FIT_SHARE * self.probes)
        return is_enough and self.clashes <= MOST_CLASH_SHARE * self.fits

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
        grid = Grid(self.cell)
        for cloud, pose in self._scans:
            grid.draw(cloud, pose, 1)
        left, bottom, width, height = grid.extent
        corner = left * self.cell, bottom * self.cell
        return Field(grid.render(left, bottom, width, height, 0), corner, self.cell)

    def overlap(self, probes: Floats, pose: se2.Pose) -> Overlap:
        return Overlap(*self._field.judge(se2.transform_points(pose, probes)), len(probes))

    def search(
        self,
        probes: Floats,
        guess: se2.Pose,
        window: tuple[float, float],
        lead: float,
        work: int,
        share: float = LEAST_FIT_SHARE,
    ) -> Found | None:
        """Within a distance and a turn of the guess, and with about this share of fits or more."""
        if len(probes) < LEAST_FITS:
            return None
        x, y = probes.mean(axis=0).tolist()
        centre, (reach, turn) = (x, y, 0.0), window
        found = self._field.search(
            probes - (x, y),
            se2.compose(guess, centre),
            reach + min(turn, 2.0) * np.hypot(x, y),
            turn,
            least=0.6 * max(LEAST_FITS, share * len(probes)),
            lead=lead,
            apart=6 * self.cell,
            work=work,
        )
        return found and Found(se2.compose(found[0], se2.inverse(centre)), *found[1:])
