"""Turns scan matches into motions, kept scans and loops."""

from __future__ import annotations

import math

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.engines.bounded.engine import BoundedEngine
from loopy_sam_ros.frontend.keyframes import Anchor, Prediction
from loopy_sam_ros.frontend.landmarks.landmark_map import LandmarkMap
from loopy_sam_ros.frontend.loop_log import LoopLog
from loopy_sam_ros.frontend.moment import Moment, MotionSource
from loopy_sam_ros.frontend.noise_model import NoiseModel
from loopy_sam_ros.frontend.scans.loops import ScanLoops
from loopy_sam_ros.frontend.scans.match import (
    FusedMotion,
    ScanMatch,
    travel_of,
    with_wheels,
    without_wheels,
)
from loopy_sam_ros.frontend.scans.store import ScanStore
from loopy_sam_ros.frontend.sightings import Sightings
from loopy_sam_ros.geometry import se2

LONGEST_COAST_M = 3.0
# Among so many trunks, a few surfaces add little, and may be where the beams meet a slope.
ENOUGH_TRUNKS = 6
# The share of the returns that are on walls, over so many looks, from which walls set the tone.
WALL_SHARE_LOOKS, AMONG_WALLS = 10, 0.3


class ScanBuilder:
    def __init__(
        self, engine: BoundedEngine, noise: NoiseModel, landmarks: LandmarkMap, log: LoopLog
    ) -> None:
        self._engine, self._noise = engine, noise
        self.store = ScanStore(engine)
        self.loops = ScanLoops(engine, self.store, landmarks, log)
        # The latest look's motion and its information by the scans alone, if they had a say.
        self.matched: tuple[se2.Pose, Floats] | None = None
        self._looks = self._matched_looks = 0
        self._coasted = self._longest_coast = self._wall_share = 0.0
        self.is_placed = False  # the latest look, in every direction

    @property
    def carries_the_map(self) -> bool:
        """Scans have had a say in most motions, so the wheels matter little."""
        return 2 * self._matched_looks > self._looks

    @property
    def is_among_walls(self) -> bool:
        return self._wall_share > AMONG_WALLS

    def refine(
        self,
        prediction: Prediction,
        moment: Moment,
        match: ScanMatch | None,
        trunks: Sightings,
        last_look: float,
    ) -> None:
        """Give the prediction what the match says beside the trunks, which count as landmarks."""
        self.matched, self.is_placed, self._looks = None, False, self._looks + 1
        if match is not None:
            match.settle(trunks)
            self._wall_share += (match.cloud.wall_share - self._wall_share) / WALL_SHARE_LOOKS
        if prediction.is_first or prediction.is_bridge:
            return
        match = match if match and match.since == last_look else None
        fused: FusedMotion | None = None
        if moment.source is MotionSource.LASER:
            fused = without_wheels(se2.as_pose(prediction.raw[:3]), match)
            self._note_coasting(prediction, is_held=bool(match and match.is_held))
        elif match and (self.is_among_walls or len(trunks) < ENOUGH_TRUNKS):
            scale = prediction.slack * self._noise.widening
            variances = np.square(np.multiply(prediction.motion_sigmas, scale))
            fused = with_wheels(prediction.motion, variances, match.motion, match)
        if not fused:
            return
        prediction.motion, prediction.drift, prediction.slack = fused.motion, fused.drift, 1.0
        prediction.motion_sigmas = fused.sigmas
        prediction.pose = se2.compose(self._engine.pose, fused.motion)
        if match is not None:
            self.matched = match.motion, match.walls / 2  # it lies between two matches
            self.is_placed = match.is_placed
            self._matched_looks += 1

    def _note_coasting(self, prediction: Prediction, *, is_held: bool) -> None:
        self._coasted = 0.0 if is_held else self._coasted + math.hypot(*prediction.motion[:2])
        self._longest_coast = max(self._longest_coast, self._coasted)

    def warnings(self) -> list[str]:
        text = (
            f"for {self._longest_coast:.0f} m the scans did not show how the robot moved, as in a "
            "bare corridor or an open field, so its pace there is a guess; add wheel odometry"
        )
        return [*self.loops.warnings(), *[text] * (self._longest_coast > LONGEST_COAST_M)]

    def keep(
        self, anchor: Anchor, driven: se2.Pose, match: ScanMatch | None, prediction: Prediction
    ) -> None:
        if prediction.is_bridge:
            self.store.begin_drive()
        self.store.offer(anchor, driven, match, travel_of(prediction.motion))
