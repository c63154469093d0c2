"""Undoes mistakes in the map as the robot drives: when to look for which, and what to do."""

from __future__ import annotations

import math
from collections import Counter, deque

from loopy_sam_ros.config import Config
from loopy_sam_ros.engines.bounded.engine import BoundedEngine
from loopy_sam_ros.frontend.keyframes import Anchor
from loopy_sam_ros.frontend.landmarks import audit
from loopy_sam_ros.frontend.landmarks.detection import Detector
from loopy_sam_ros.frontend.landmarks.landmark_map import Landmark, LandmarkMap
from loopy_sam_ros.frontend.landmarks.loops.duplicates import DuplicateFinder
from loopy_sam_ros.frontend.landmarks.matcher import Matcher
from loopy_sam_ros.frontend.loop_log import LoopLog
from loopy_sam_ros.frontend.moment import Moment
from loopy_sam_ros.frontend.noise_model import NoiseModel

# In looks. A sighting is judged between one and two audit periods after it was made.
ABSENCE_PERIOD = 2
MERGE_PERIOD = 10
AUDIT_PERIOD = 20
RECENT_LOOKS = 30
PAST_PERIOD, PAST_SCANS = 6, 12
# Something that arrived is published once it has stayed this long.
SETTLING_S = 60.0
MISFIT_SIGMAS = 6.0


class LandmarkReview:
    def __init__(
        self,
        config: Config,
        engine: BoundedEngine,
        landmarks: LandmarkMap,
        matcher: Matcher,
        noise: NoiseModel,
        detector: Detector,
        loops: LoopLog,
    ) -> None:
        self._config, self._engine, self._landmarks = config, engine, landmarks
        self._matcher, self._noise = matcher, noise
        self._calls = self._vetted = 0
        self._past: deque[audit.View] = deque(maxlen=PAST_SCANS)
        self._recent: deque[int] = deque(maxlen=RECENT_LOOKS)
        self._arrivals: dict[int, float] = {}  # when, by variable
        self._detector = detector
        self._to_audit = (0, 0)  # a span of factors
        self.counts = Counter(
            dict.fromkeys(("merged", "retired", "sightings_withdrawn", "loops_undone"), 0)
        )
        self.duplicates = DuplicateFinder(engine, landmarks, matcher, noise, self.counts, loops)
        self.needs_restart = False  # values have been written into the graph

    def run(self, anchor: Anchor, moment: Moment, matched: list[Landmark]) -> bool:
        """Call after each look is solved. True if the graph changed."""
        self._calls += 1
        self._recent.append(anchor.keyframe)
        before = self.counts.total()
        self._watch_arrivals(moment, matched)
        if self._calls % MERGE_PERIOD == MERGE_PERIOD - 1 and self._matcher.reach:
            self.needs_restart = self.duplicates.run(anchor.keyframe)
        elif self._calls % AUDIT_PERIOD == MERGE_PERIOD // 2:
            self._audit()
        if self.needs_restart:
            return True
        if self._calls % ABSENCE_PERIOD == 0 and (free := self._detector.free_space(moment)):
            view = anchor, moment.mount, free
            if self._calls % PAST_PERIOD == 0:
                self._past.append(view)
            reach = self._matcher.reach
            for landmark in audit.departed(
                self._engine, self._landmarks, view, reach, matched, self._recent[0]
            ):
                self._retire(landmark)
        return self.counts.total() > before

    def audit_all_again(self) -> None:
        self._to_audit = (0, self._to_audit[1])

    def _watch_arrivals(self, moment: Moment, matched: list[Landmark]) -> None:
        newcomers, self._vetted = self._landmarks.since(self._vetted), self._landmarks.created
        if newcomers and self._past:
            for landmark in audit.arrivals(
                self._engine, self._landmarks, newcomers, self._past, self._matcher.reach
            ):
                landmark.arrived = True
                self._arrivals[landmark.variable] = moment.stamp
        for landmark in matched:
            if (
                landmark.arrived
                and moment.stamp > self._arrivals.get(landmark.variable, -math.inf) + SETTLING_S
            ):
                landmark.arrived = False

    def _audit(self) -> None:
        start, end = self._to_audit
        self._to_audit = (end, self._engine.graph.factor_count)
        limit = MISFIT_SIGMAS**2 / self._noise.correlated_steps
        for variable, factors in audit.misfits(
            self._engine, self._landmarks, start, end, limit
        ).items():
            landmark = self._landmarks.by_variable[variable]
            count = int(self._landmarks.sighting_counts(factors).sum())
            left = landmark.sighting_count - count
            if landmark.label < 0 and left < max(self._config.confirm_sightings, count):
                self._retire(landmark)
            elif left:
                self._landmarks.remove_sightings(landmark, factors)
                self.counts["sightings_withdrawn"] += count

    def _retire(self, landmark: Landmark) -> None:
        self._landmarks.remove(landmark)
        self.counts["retired"] += 1
