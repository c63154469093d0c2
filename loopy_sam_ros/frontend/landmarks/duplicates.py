"""Finds landmarks that are in the map twice. Merging them is also what closes a large loop.

Two landmarks are tested on the covariance of their difference, as in GraphSLAM, and all the pairs
are tested jointly. So where drift exceeds the spacing of the trees, no pair is convincing alone
but a constellation is.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.engines.bounded.engine import BoundedEngine
from loopy_sam_ros.frontend.landmarks.candidates import TwinSearch, within
from loopy_sam_ros.frontend.landmarks.landmark_map import TWIN_M, Landmark, LandmarkMap
from loopy_sam_ros.frontend.landmarks.matcher import Matcher, expect
from loopy_sam_ros.frontend.noise_model import NoiseModel

FARTHEST_M = 40.0
SEARCH_SIGMAS = 8.0


class _Try(NamedTuple):
    widening: float  # of the sigmas, since real drift outgrows its covariance
    blur: float  # metres of further error in each landmark
    least_pairs: int


# The last try is for the twin that a run of bad sightings leaves right beside a landmark.
TRIES = (_Try(2, 0, 1), _Try(5, 0, 4), _Try(12, 0, 6), _Try(1, 0.12, 1))


class DuplicateFinder:
    def __init__(
        self, engine: BoundedEngine, landmarks: LandmarkMap, matcher: Matcher, noise: NoiseModel
    ) -> None:
        self._engine, self._landmarks = engine, landmarks
        self._matcher, self._noise = matcher, noise
        self._searched_at = 0  # how many landmarks had been made at the last wide search

    def duplicates(self) -> list[tuple[Landmark, Landmark]]:
        """Pairs of a landmark near the robot and an older one that is the same thing."""
        engine, matcher = self._engine, self._matcher
        pose, radius, tries = engine.pose, TWIN_M, [TRIES[0], TRIES[-1]]
        if self._landmarks.created > self._searched_at:
            self._searched_at, tries = self._landmarks.created, list(TRIES)
            sigma = math.sqrt(engine.pose_covariance().diagonal()[:2].sum())
            radius = min(TWIN_M + SEARCH_SIGMAS * sigma, FARTHEST_M)
        nearby = within(self._landmarks, pose[0], pose[1], matcher.reach + radius)
        surroundings = engine.surroundings([each.variable for each in nearby], pose)
        expected = expect(surroundings, [each.diameter for each in nearby], pose, np.zeros((3, 3)))
        floor = self._noise.sighting_variance(matcher.reach / 2)
        search = TwinSearch(nearby, expected, matcher, floor)
        for widening, blur, least_pairs in tries:
            if len(pairs := search.pair(widening, blur)) >= least_pairs:
                self._searched_at = 0
                return pairs
        return []
