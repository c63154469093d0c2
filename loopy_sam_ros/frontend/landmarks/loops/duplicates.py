"""Finds landmarks that are in the map twice. Merging them is also what closes a loop.

Where the drift between two is small beside the spacing of the trees, they are tested on the
covariance of their difference, as in GraphSLAM. Elsewhere only a constellation is convincing.
"""

from __future__ import annotations

import math
from collections import Counter, deque

import numpy as np

from loopy_sam_ros.engines.bounded.engine import BoundedEngine
from loopy_sam_ros.frontend.landmarks.candidates import TwinSearch, within
from loopy_sam_ros.frontend.landmarks.landmark_map import TWIN_M, Landmark, LandmarkMap
from loopy_sam_ros.frontend.landmarks.loops.constellation import Constellation, Doubt
from loopy_sam_ros.frontend.landmarks.loops.drift import DriftLimit
from loopy_sam_ros.frontend.landmarks.loops.probation import Probation, Verdict
from loopy_sam_ros.frontend.landmarks.matcher import Expectation, Matcher, expect
from loopy_sam_ros.frontend.loop_log import LoopLog
from loopy_sam_ros.frontend.noise_model import NoiseModel
from loopy_sam_ros.geometry import se2

FARTHEST_M = 40.0
SEARCH_SIGMAS = 8.0
# Twins are tried with wider sigmas, and then with this further error in metres: a run of bad
# sightings leaves one right beside a landmark.
TWIN_TRIES = (2.0, 0.0), (1.0, 0.12)
# The young landmarks of a constellation lie within this many times the sensor's reach.
YOUNG_REACHES = 2.5
# A constellation bends by this share of the sensor's reach.
FLEX = 0.004
# Once a loop stands, the places of this many searches before it are searched for twins again.
TRAIL_SEARCHES = 8
# A loop is reported as left open once this many searches in a row could not place it.
LEAST_AMBIGUOUS = 8

Pairs = list[tuple[Landmark, Landmark]]  # a younger landmark, and the older one that it is


class DuplicateFinder:
    def __init__(
        self,
        engine: BoundedEngine,
        landmarks: LandmarkMap,
        matcher: Matcher,
        noise: NoiseModel,
        counts: Counter[str],
        loops: LoopLog,
    ) -> None:
        self._engine, self._landmarks, self._counts = engine, landmarks, counts
        self._matcher, self._noise, self._loops = matcher, noise, loops
        self.drift_limit = DriftLimit()
        self._searched_at = 0  # how many landmarks had been made at the last wide search
        self._probations: list[Probation] = []
        self._proposed: set[tuple[Landmark, Landmark]] = set()
        self._disproved: set[tuple[Landmark, Landmark]] = set()
        self.undone_from = 0  # the factor count when the latest wrong loop was closed
        self._ambiguous = 0  # searches in a row
        self._left_open: list[int] = []  # the keyframe where each was given up
        self._trail: deque[int] = deque(maxlen=TRAIL_SEARCHES)  # the keyframe of each search
        self._to_revisit: list[int] = []

    def run(self, keyframe: int) -> bool:
        """Merge what there is to merge. True if a loop was undone: the engine must restart."""
        if self._undo_wrong_loops():
            return True
        self._trail.append(keyframe)
        if self._to_revisit and not self._probations:
            self._revisit(self._to_revisit.pop())
        self._search(keyframe)
        return False

    def _undo_wrong_loops(self) -> bool:
        """A wrong one takes with it those that were closed on top of it."""
        verdicts = [each.check() for each in self._probations]
        first = verdicts.index(Verdict.WRONG) if Verdict.WRONG in verdicts else len(verdicts)
        for probation, verdict in reversed(
            list(zip(self._probations, verdicts, strict=True))[first:]
        ):
            splits, self.undone_from = probation.undo(), probation.factor_count
            self._disproved.update(splits if verdict is Verdict.WRONG else ())
            self._loops.undo_since(probation.keyframe)
            self._counts["loops_undone"] += 1
            self._to_revisit = list(self._trail)
        self._probations = [
            each
            for each, verdict in zip(self._probations[:first], verdicts, strict=False)
            if verdict is Verdict.OPEN
        ]
        return first < len(verdicts)

    def _revisit(self, keyframe: int) -> None:
        there = se2.as_pose(self._engine.value(keyframe))
        nearby = within(self._landmarks, *there[:2], self._matcher.reach + TWIN_M)
        self._merge(self._twins(nearby, there))
        self._engine.update()

    def _search(self, keyframe: int) -> None:
        engine, reach = self._engine, self._matcher.reach
        (x, y, _), radius = engine.pose, reach + TWIN_M
        if is_wide := self._landmarks.created > self._searched_at:
            sigma = math.sqrt(engine.pose_covariance().diagonal()[:2].sum())
            self._searched_at, radius = (
                self._landmarks.created,
                radius + min(SEARCH_SIGMAS * sigma, FARTHEST_M),
            )
        nearby = within(
            self._landmarks, x, y, max(radius, is_wide * min(YOUNG_REACHES * reach, FARTHEST_M))
        )
        expected = self._expect(nearby, engine.pose)
        points, adrift = expected.as_arrays()[0] @ (1, 1j), self.drift_limit.is_adrift(expected)
        if is_wide and adrift.any() and (pairs := self._loop(nearby, expected, adrift)):
            self.close_loop(pairs, [nearby[row] for row in np.flatnonzero(adrift)], keyframe)
        else:
            rows = np.flatnonzero(~adrift & (abs(points) < reach + TWIN_M))
            self._merge(self._twins([nearby[row] for row in rows], engine.pose))

    def close_loop(self, pairs: Pairs, old: list[Landmark], keyframe: int) -> None:
        probation = Probation(self._engine, self._landmarks, old, keyframe)
        self._merge(pairs)
        probation.note_merged()
        self._probations.append(probation)
        # Only the places that are searched again have their twins merged.
        self._to_revisit, self._ambiguous = list(self._trail), 0
        self._left_open = [each for each in self._left_open if each not in self._trail]

    def warnings(self) -> list[str]:
        if not self._left_open:
            return []
        x, y, _ = self._engine.peek(self._left_open[:1]).ravel()
        text = (
            f"a loop near x {x:.0f}, y {y:.0f} is left open, so trees there may be mapped twice: "
            "their pattern fits in several places; add GPS, or drive back past something irregular"
        )
        return [text]

    def _expect(self, landmarks: list[Landmark], pose: se2.Pose) -> Expectation:
        surroundings = self._engine.surroundings([each.variable for each in landmarks], pose)
        return expect(surroundings, [each.diameter for each in landmarks], pose, np.zeros((3, 3)))

    def _merge(self, pairs: Pairs) -> None:
        alive = self._landmarks.by_variable
        for duplicate, kept in pairs:
            if duplicate.variable in alive and kept.variable in alive:
                self._loops.note_tie(min(kept.last_seen, duplicate.last_seen))
                self._landmarks.merge(duplicate, kept)
                self._counts["merged"] += 1

    def _twins(self, nearby: list[Landmark], pose: se2.Pose) -> Pairs:
        floor = self._noise.sighting_variance(self._matcher.reach / 2)
        search = TwinSearch(nearby, self._expect(nearby, pose), self._matcher, floor)
        return next(filter(None, (search.pair(*each) for each in TWIN_TRIES)), [])

    def _loop(self, nearby: list[Landmark], expected: Expectation, adrift: np.ndarray) -> Pairs:
        """A loop counts once two searches in a row have found it, the second with more in view."""
        points, reach = expected.as_arrays()[0] @ (1, 1j), self._matcher.reach
        is_free = np.array([each.label < 0 for each in nearby])
        young = np.flatnonzero(~adrift & is_free & (abs(points) < YOUNG_REACHES * reach))
        young = young[np.argsort(abs(points[young]))]
        since = np.median([nearby[row].first_seen for row in young]) if len(young) else 0
        old = np.array(
            [row for row in np.flatnonzero(adrift) if nearby[row].last_seen < since], int
        )
        sigma = math.sqrt(self._noise.sighting_variance(reach / 2) + (FLEX * reach) ** 2)
        found = Constellation(
            points[young], points[old], expected.covariances()[old], sigma
        ).pairs()
        proposed, self._proposed = self._proposed, set()
        if isinstance(found, Doubt):
            self._ambiguous = self._ambiguous + 1 if found is Doubt.AMBIGUOUS else 0
            if self._ambiguous == LEAST_AMBIGUOUS:
                self._left_open.append(self._trail[-1])
            return []
        pairs = [(nearby[young[a]], nearby[old[b]]) for a, b in found]
        pairs = [(a, b) for a, b in pairs if a.first_seen > b.last_seen]
        if self._disproved.isdisjoint(pairs):
            self._proposed = set(pairs)
        return pairs if 3 * len(self._proposed & proposed) > len(proposed) else []
