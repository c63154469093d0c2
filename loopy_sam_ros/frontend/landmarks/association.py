"""Matches sightings to landmarks, on how uncertain they are as the robot sees them."""

from __future__ import annotations

import itertools

import numpy as np

from loopy_sam_ros.engines.bounded.engine import BoundedEngine, Surroundings
from loopy_sam_ros.frontend.keyframes import Prediction
from loopy_sam_ros.frontend.landmarks.candidates import closest
from loopy_sam_ros.frontend.landmarks.landmark_map import Landmark, LandmarkMap
from loopy_sam_ros.frontend.landmarks.loops.drift import NEVER_ADRIFT_M, DriftLimit
from loopy_sam_ros.frontend.landmarks.matcher import (
    MOTION_TAILS,
    UNMATCHED,
    Expectation,
    Matcher,
    expect,
)
from loopy_sam_ros.frontend.sightings import Sightings
from loopy_sam_ros.geometry import se2

# Landmarks are tried this far from a sighting, and at most this many beyond one for each.
SEARCH_RADIUS_M = 6.0
SPARE_CANDIDATES = 30
# When most of the trees that were just in view are lost, the wheels may have slipped this much.
SLIP_SLACK = 8.0


def expected_from(
    engine: BoundedEngine,
    landmarks: list[Landmark],
    prediction: Prediction,
    surroundings: Surroundings | None = None,
) -> Expectation:
    """Where the next look should see these landmarks, and how surely."""
    pose, (x, y, _) = prediction.pose, engine.pose
    surroundings = surroundings or engine.surroundings([each.variable for each in landmarks], pose)
    own = se2.carry_covariance(engine.pose_covariance(is_local=True), pose[0] - x, pose[1] - y)
    expected = expect(surroundings, [each.diameter for each in landmarks], pose, own)
    expected.add_drift(prediction.motion_sigmas, MOTION_TAILS * prediction.slack)
    return expected


class Associator:
    def __init__(
        self, engine: BoundedEngine, landmarks: LandmarkMap, matcher: Matcher, limit: DriftLimit
    ) -> None:
        self._limit = limit
        self._engine, self._landmarks, self._matcher = engine, landmarks, matcher
        self._last_matched = 0

    def associate(
        self, sightings: Sightings, prediction: Prediction, taken: list[Landmark]
    ) -> tuple[list[Landmark], list[int]]:
        """The candidate landmarks, and for each sighting its index among them or a verdict.

        Raises the prediction's slack if only a slip explains the sightings.
        """
        pose, sigmas, matcher = prediction.pose, prediction.motion_sigmas, self._matcher
        count = len(sightings) + len(taken) + SPARE_CANDIDATES
        nearby = closest(self._landmarks, sightings, pose, matcher.reach, SEARCH_RADIUS_M, count)
        candidates = [each for each in nearby if each not in taken] if taken else nearby
        candidates, surroundings = self._anchored(candidates, pose)
        if not candidates:
            return [], [UNMATCHED] * len(sightings)
        expected = expected_from(self._engine, candidates, prediction, surroundings)
        widening = MOTION_TAILS * prediction.slack
        targets, has_slipped = matcher.match(
            sightings, expected, self._last_matched, sigmas, SLIP_SLACK * widening
        )
        if has_slipped:
            prediction.slack *= SLIP_SLACK
        self._last_matched = sum(target >= 0 for target in targets)
        return candidates, targets

    def _anchored(
        self, candidates: list[Landmark], pose: se2.Pose
    ) -> tuple[list[Landmark], Surroundings]:
        """Those that have not drifted far against the landmarks that were in view last."""
        surroundings = self._engine.surroundings([each.variable for each in candidates], pose)
        if surroundings.shared.max(initial=0.0) < NEVER_ADRIFT_M**2 / 4:
            return candidates, surroundings
        expected = expect(surroundings, [0.0] * len(candidates), pose, np.zeros((3, 3)))
        kept = ~self._limit.is_adrift(expected)
        points, own, groups, shared = surroundings
        return list(itertools.compress(candidates, kept)), Surroundings(
            points[kept], own[kept], groups[kept], shared
        )
