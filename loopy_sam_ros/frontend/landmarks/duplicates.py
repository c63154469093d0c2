"""Finds landmarks that are in the map twice. Merging them is also what closes a large loop.

Two landmarks are tested on the covariance of their difference, as in GraphSLAM, and all the pairs
are tested jointly. So where drift exceeds the spacing of the trees, no pair is convincing alone
but a constellation is.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.engines.protocol import Engine
from loopy_sam_ros.frontend.landmarks.candidates import TwinFinder
from loopy_sam_ros.frontend.landmarks.landmark_map import Landmark, LandmarkMap
from loopy_sam_ros.frontend.landmarks.matcher import HYPOTHESES, LOOP_GAIN, Matcher
from loopy_sam_ros.frontend.noise_model import NoiseModel
from loopy_sam_ros.graph.pairing import pair_points

# Landmarks that were in use at the same time can be duplicates only this close together.
NEAR_M = 2.0
FARTHEST_M = 40.0
THICKET_M = 3.0
SEARCH_SIGMAS = 8.0


class _Try(NamedTuple):
    widening: float  # of the sigmas, since real drift outgrows its covariance
    blur: float  # metres of further error in each landmark
    least_pairs: int


# The last try is for the twin that a run of bad sightings leaves right beside a landmark.
TRIES = (_Try(2, 0, 1), _Try(5, 0, 4), _Try(12, 0, 6), _Try(1, 0.12, 1))
LEAST_LEAD = 2.5  # of each pair over any other reading, in log likelihood
# A trunk's centre seems to shift by this share of its diameter from one side to another.
CENTRE_SHIFT = 0.15


class DuplicateFinder:
    def __init__(
        self, engine: Engine, landmarks: LandmarkMap, matcher: Matcher, noise: NoiseModel
    ) -> None:
        self._engine, self._landmarks = engine, landmarks
        self._matcher, self._noise = matcher, noise
        self._searched_at = 0  # how many landmarks had been made at the last wide search

    def duplicates(self, keyframe: int) -> list[tuple[Landmark, Landmark]]:
        """Pairs of a landmark near the robot and an older one that is the same thing."""
        x, y, _ = self._engine.value(keyframe)
        radius = NEAR_M
        if self._landmarks.created > self._searched_at:
            self._searched_at = self._landmarks.created
            sigma = math.sqrt(self._engine.joint_covariance([keyframe]).diagonal()[:2].sum())
            radius = min(NEAR_M + SEARCH_SIGMAS * sigma, FARTHEST_M)
        finder = TwinFinder(self._landmarks, NEAR_M, radius)
        queries, targets = finder.choose(x, y, self._matcher.reach)
        if not queries:
            return []
        pairs = self._pair(queries, targets, np.array(finder.penalties(queries, targets)))
        if pairs:
            self._searched_at = 0
        return pairs

    def _pair(
        self, queries: list[Landmark], targets: list[Landmark], penalties: Floats
    ) -> list[tuple[Landmark, Landmark]]:
        variables = [landmark.variable for landmark in (*queries, *targets)]
        points, joint = self._engine.values(variables), self._engine.joint_covariance(variables)
        bonus = -penalties - self._log_densities(points[len(queries) :])
        floors = self._floors(np.array([landmark.diameter for landmark in (*queries, *targets)]))
        for widening, blur, least_pairs in TRIES:
            if len(queries) < least_pairs:
                continue
            covariance = widening**2 * joint
            covariance.flat[:: len(covariance) + 1] += floors + blur**2
            matches, leads, gain = pair_points(
                points, covariance, bonus, self._matcher.gate, HYPOTHESES
            )
            rows = np.flatnonzero((matches >= 0) & (leads >= LEAST_LEAD))
            if len(rows) < least_pairs:
                continue
            blocks = covariance.reshape(len(points), 2, len(points), 2).swapaxes(1, 2)
            a, b = rows, len(queries) + matches[rows]
            differences = blocks[a, a] + blocks[b, b] - blocks[a, b] - blocks[b, a]
            if (
                gain >= LOOP_GAIN
                or np.linalg.det(differences).max() <= self._matcher.vague_determinant
            ):
                return [(queries[row], targets[matches[row]]) for row in rows]
        return []

    def _log_densities(self, targets: Floats) -> Floats:
        """Of landmarks around each target. In a thicket, a chance match is likely."""
        places = targets @ (1, 1j)
        neighbours = (abs(places[:, None] - places) < THICKET_M).sum(axis=1) - 1
        local = neighbours / (math.pi * THICKET_M**2)
        return np.asarray(np.log(math.exp(self._matcher.log_density) + local))

    def _floors(self, diameters: Floats) -> Floats:
        """The variance of each coordinate that no number of sightings averages out."""
        typical = self._noise.sighting_variance(self._matcher.reach / 2)
        variances = typical + (CENTRE_SHIFT * np.nan_to_num(diameters)) ** 2
        return np.asarray(variances.repeat(2))
