"""Finds where two maps overlap: by their trees, and else by their walls or clouds."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.fleet.matching.overlaps import GPS_REACH_M, find_nearby, find_overlaps
from loopy_sam_ros.fleet.matching.pairing import Overlap, Prior
from loopy_sam_ros.fleet.matching.stand import Motions, Stand, columns
from loopy_sam_ros.fleet.merging.following import Run, Walk
from loopy_sam_ros.fleet.merging.scenery import scenery_of
from loopy_sam_ros.fleet.merging.survey import Survey, Tie
from loopy_sam_ros.frontend.gps.fusion import fix_variance
from loopy_sam_ros.geometry import matrices, se2

MOST_PATCHES, END_TREES, LOCAL_PAIRS = 800, 150, 32
SEEN_M = 30.0  # around a path
PAIRS_PER_TIE = 5


@dataclass(eq=False)
class Link:
    """One stretch of ground that two maps share."""

    first: int
    second: int
    first_from_second: Floats
    place: Floats  # where that holds, in the second's frame
    pairs: Ints = field(default_factory=lambda: np.empty((0, 2), int))  # rows of their trees
    ties: list[Tie] = field(default_factory=list)

    @property
    def support(self) -> int:
        return len(self.pairs) + PAIRS_PER_TIE * len(self.ties)


def by_gps(ours: Survey, theirs: Survey) -> Floats | None:
    """Ours from theirs, by their datums."""
    if not (ours.datum and theirs.datum):
        return None
    middle = theirs.poses[:, :2].mean(axis=0)
    motion = matrices.from_planar(ours.datum.from_other(theirs.datum, *middle.tolist()))
    motion[2, 3] = np.nan_to_num(theirs.altitude - ours.altitude)
    return motion


def gap_between(ours: Survey, theirs: Survey, ours_from_theirs: Floats) -> float:
    """The least distance between their paths."""
    moved = Motions.of(matrices.planar(ours_from_theirs)).apply(theirs.path.points)
    return float(ours.path.nearest(moved)[0].min())


def _gps_prior(ours_from_theirs: Floats, *surveys: Survey) -> Prior:
    variances = [each.landmarks.covariances[:, 0, 0] for each in surveys]
    of_maps = sum(float(np.median(each)) for each in variances if len(each))
    of_fixes = sum(fix_variance(each.mapper.engine.graph) for each in surveys)
    return Prior.by_gps(matrices.planar(ours_from_theirs), of_maps, of_fixes)


def _at_ends(survey: Survey) -> Ints:
    """The trees where it starts and ends. Successive drives may share no others."""
    if not len(survey.stand):
        return np.empty(0, int)
    return np.unique(survey.stand.around(survey.path.points[[0, -1]], END_TREES))


class LinkFinder:
    def __init__(self, surveys: list[Survey]) -> None:
        self._surveys, self._sceneries = surveys, [scenery_of(each.mapper) for each in surveys]
        self.regular: set[tuple[int, int]] = set()  # whose trees fit in several places

    def by_trees(self, first: int, second: int) -> list[Link]:
        ours, theirs, prior = self._surveys[first], self._surveys[second], None
        if (motion := by_gps(ours, theirs)) is not None:
            if self._are_far(first, second):
                return []
            prior = _gps_prior(motion, ours, theirs)
        centres = np.arange(0, len(theirs.stand), 1 + len(theirs.stand) // MOST_PATCHES)
        search = find_overlaps(
            ours.stand, theirs.stand, np.union1d(centres, _at_ends(theirs)), prior
        )
        if search.is_regular:
            self.regular.add((first, second))
        if search.overlaps or len(centres) == len(theirs.stand):
            return self._checked(first, second, search.overlaps)
        back = (
            find_overlaps(theirs.stand, ours.stand, _at_ends(ours)).overlaps
            if prior is None
            else []
        )
        return self._checked(
            first, second, [each._replace(pairs=each.pairs[:, ::-1]) for each in back]
        )

    def by_nearby_trees(
        self, first: int, second: int, guess: Floats, known: list[Link]
    ) -> list[Link]:
        ours, theirs = self._surveys[first].stand, self._surveys[second].stand
        paired = np.concatenate([np.empty(0, int), *(link.pairs[:, 1] for link in known)])
        overlaps = find_nearby(
            ours, theirs, Motions.of(matrices.planar(guess)), paired, MOST_PATCHES
        )
        if any(link.ties for link in known):  # the whole path has been walked already
            return [self._link(first, second, overlap) for overlap in overlaps]
        return self._checked(first, second, overlaps)

    def _checked(self, first: int, second: int, overlaps: list[Overlap]) -> list[Link]:
        """With the ties that the sceneries add, and without what they refute."""
        links = [self._link(first, second, overlap) for overlap in overlaps]
        links.sort(key=lambda link: -link.support)
        while links and (walk := self._walk(first, second)):
            runs = walk.follow(links[0].first_from_second, links[0].place)
            if not runs[0].is_refuted:
                return links + self._links(first, second, runs)
            del links[0]
        return links

    def by_scenery(self, first: int, second: int, guess: Floats | None) -> list[Link]:
        """From a rough guess of the first from the second, or from none."""
        if self._are_far(first, second) or not (walk := self._walk(first, second)):
            return []
        runs = walk.from_anywhere() if guess is None else walk.from_guess(guess)
        return self._links(first, second, runs)

    def _are_far(self, first: int, second: int) -> bool:
        ours, theirs = self._surveys[first], self._surveys[second]
        motion = by_gps(ours, theirs)
        return motion is not None and gap_between(ours, theirs, motion) > GPS_REACH_M + 2 * SEEN_M

    def _walk(self, first: int, second: int) -> Walk | None:
        ours, theirs = self._sceneries[first], self._sceneries[second]
        return Walk(ours, theirs) if ours and theirs else None

    @staticmethod
    def _links(first: int, second: int, runs: list[Run]) -> list[Link]:
        return [
            Link(first, second, run.ours_from_theirs, run.place, ties=run.ties)
            for run in runs
            if run.is_sound
        ]

    def _link(self, first: int, second: int, overlap: Overlap) -> Link:
        """Its motion is that of the pairs where the two paths come nearest."""
        ours, theirs = self._surveys[first], self._surveys[second]
        here, there = ours.places[overlap.pairs[:, 0]], theirs.places[overlap.pairs[:, 1]]
        points = theirs.stand.points[overlap.pairs[:, 1]]
        gaps = ours.path.nearest(ours.stand.points[overlap.pairs[:, 0]])[0]
        middle = (gaps + theirs.path.nearest(points)[0]).argmin()
        near = Stand(columns(points)).around(points[middle], LOCAL_PAIRS)
        motion = matrices.from_planar(se2.fit_rigid(there[near, :2], here[near, :2]))
        motion[2, 3] = np.median(here[near, 2] - there[near, 2])
        return Link(first, second, motion, there[middle], overlap.pairs)
