"""Walks along one map's path through another map, and ties the two wherever their sceneries fit."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.fleet.matching.stand import spread_rows
from loopy_sam_ros.fleet.merging.scenery import Fit, Scenery
from loopy_sam_ros.fleet.merging.survey import Tie
from loopy_sam_ros.geometry import matrices

# A guess's sigmas in metres and radians: at a tie, for each metre from it, and at most.
TIED, DRIFT, LOOSEST = np.array([0.08, 0.008]), np.array([0.01, 0.0008]), np.array([4.0, 0.1])
# Up to this far from a tie the guess is good enough to align from, and a misfit is a clash.
ALIGNED_M = 10.0
SEARCH_STEP_M, LEAST_SEARCHED = 4.0, np.array([2.0, 0.035])
GUESSED_M = 200.0  # a rough guess counts as a tie this far back
LEAST_TIES, MOST_CLASH_SHARE = 3, 0.25
FOUND_STEP_M, FOUND_AT_ONCE = 10.0, 4


@dataclass
class Run:
    """Ties that follow one another with no search between them."""

    ours_from_theirs: Floats  # where it began
    place: Floats  # in their frame
    ties: list[Tie] = field(default_factory=list)
    clashes: int = 0

    @property
    def is_sound(self) -> bool:
        return len(self.ties) >= LEAST_TIES and self.clashes <= MOST_CLASH_SHARE * len(self.ties)

    @property
    def is_refuted(self) -> bool:
        return self.clashes >= max(LEAST_TIES, len(self.ties))


class Walk:
    def __init__(self, ours: Scenery, theirs: Scenery, tied: Collection[int] = ()) -> None:
        """At their keyframes in `tied`, the two are known to be in one frame."""
        self._ours, self._theirs, self._tied = ours, theirs, tied

    def follow(self, ours_from_theirs: Floats, place: Floats, *, is_sure: bool = True) -> list[Run]:
        """Both ways from a place of theirs. The first run is the one through that place.

        Unless the motion is sure, a first run that proves unsound is all that is returned."""
        places = np.array([pose[:2, 3] for pose in self._theirs.poses])
        gaps = np.hypot(*(places - place[:2]).T)
        start, runs = int(gaps.argmin()), [Run(ours_from_theirs, place)]
        ways = range(start, len(places)), range(start - 1, -1, -1)
        if not is_sure:
            for way in ways:
                self._go(way, runs, float(gaps[start]), may_search=False)
            if not runs[0].is_sound:
                return runs
            runs = [Run(ours_from_theirs, place)]
        for way in ways:
            self._go(way, runs, float(gaps[start]), may_search=True)
        return runs

    def _go(self, stations: range, runs: list[Run], slack: float, *, may_search: bool) -> None:
        ours, theirs, run = self._ours, self._theirs, runs[0]
        motion, searched_at = run.ours_from_theirs, math.inf
        tied_at = theirs.travels[stations[0]] if stations else 0.0
        for station in stations:
            if theirs.keyframes[station] in self._tied:
                motion, tied_at, slack = np.eye(4), theirs.travels[station], 0.0
                continue
            travel, guess = theirs.travels[station], motion @ theirs.poses[station]
            since = abs(travel - tied_at) + slack
            sigmas, fit = np.minimum(TIED + DRIFT * since, LOOSEST), Fit(guess)
            gap = ours.path.nearest(complex(*guess[:2, 3]))[0]
            if since < ALIGNED_M and gap < ours.reach:
                fit = ours.align(theirs, station, guess, (sigmas[0], sigmas[1]))
                run.clashes += fit.is_clash
            elif since >= ALIGNED_M and not may_search:
                return
            elif gap < ours.reach + sigmas[0] and abs(travel - searched_at) >= SEARCH_STEP_M:
                searched_at, fit = travel, self._search(station, guess, sigmas)
                if fit.tie:
                    own = theirs.poses[station]
                    runs.append(run := Run(fit.pose @ matrices.inverse(own), own[:3, 3]))
            if fit.tie:
                run.ties.append(fit.tie)
                motion = fit.pose @ matrices.inverse(theirs.poses[station])
                tied_at, slack = travel, 0.0

    def _search(self, station: int, guess: Floats, sigmas: Floats) -> Fit:
        shift, turn = np.maximum(sigmas, LEAST_SEARCHED).tolist()
        pose = self._ours.search(self._theirs, station, guess, (shift, turn))
        if pose is None:
            return Fit(guess)
        return self._ours.align(self._theirs, station, pose, (TIED[0], TIED[1]))

    def from_guess(self, ours_from_theirs: Floats) -> list[Run]:
        """Where the guess may be a few metres off."""
        runs = [Run(ours_from_theirs, np.zeros(3))]
        self._go(range(len(self._theirs.poses)), runs, GUESSED_M, may_search=True)
        return runs

    def longest_clash(self) -> list[Floats]:
        """The places of the most stations in a row that clash, if both are in one frame."""
        ours, theirs, longest, latest = self._ours, self._theirs, list[Floats](), list[Floats]()
        for station, pose in enumerate(theirs.poses):
            if theirs.keyframes[station] in self._tied:
                latest = []
            elif ours.path.nearest(complex(*pose[:2, 3]))[0] < ours.reach:
                fit = ours.align(theirs, station, pose, (TIED[0], TIED[1]))
                latest = [] if fit.tie else latest + [pose[:3, 3]] * fit.is_clash
                longest = max(longest, latest, key=len)
        return longest

    def from_anywhere(self) -> list[Run]:
        """From the first station that has one place in our map, and a sound run through it."""
        theirs = self._theirs
        stations = np.unique(theirs.travels // FOUND_STEP_M, return_index=True)[1]
        # Both ends first, where drives usually meet, and then ever finer between them.
        stations = stations[spread_rows(np.arange(len(stations)) + 0j, len(stations))]
        for start in range(0, len(stations), FOUND_AT_ONCE):
            batch = stations[start : start + FOUND_AT_ONCE].tolist()
            for station, pose in zip(batch, self._ours.find(theirs, batch), strict=True):
                if pose is not None:
                    own = theirs.poses[station]
                    runs = self.follow(pose @ matrices.inverse(own), own[:3, 3], is_sure=False)
                    if runs[0].is_sound:
                        return runs
        return []
