"""Turns scan matches into motions, kept scans and loops."""

from __future__ import annotations

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.engines.bounded.engine import BoundedEngine
from loopy_sam_ros.frontend.keyframes import Anchor, Prediction
from loopy_sam_ros.frontend.landmarks.landmark_map import LandmarkMap
from loopy_sam_ros.frontend.loop_log import LoopLog
from loopy_sam_ros.frontend.moment import Moment, MotionSource
from loopy_sam_ros.frontend.noise_model import NoiseModel
from loopy_sam_ros.frontend.scans.loops import ScanLoops
from loopy_sam_ros.frontend.scans.match import ScanMatch, fuse, travel_of, without_negatives
from loopy_sam_ros.frontend.scans.store import ScanStore
from loopy_sam_ros.frontend.sightings import Sightings
from loopy_sam_ros.geometry import se2

# A look is placed by its scan alone if its sigmas of position and yaw are under these.
PLACED_SIGMAS = 0.02, 0.01
# Without wheels, a motion that no scan holds is known to this share of itself.
COASTING_SHARE = 1.0
# Without wheels, trunks give this share of their information twice. It keeps the graph whole
# while they are not yet landmarks.
TRUNK_SHARE = 0.02
_LOOSE = np.diag([1.0, 1.0, 4.0])


class ScanBuilder:
    def __init__(
        self, engine: BoundedEngine, noise: NoiseModel, landmarks: LandmarkMap, log: LoopLog
    ) -> None:
        self._engine, self._noise = engine, noise
        self.store = ScanStore(engine)
        self.loops = ScanLoops(engine, self.store, landmarks, log)
        self.information: Floats | None = None  # of the latest look's motion, if it was used
        self.is_placed = False  # the latest look, in every direction

    def refine(
        self,
        prediction: Prediction,
        moment: Moment,
        match: ScanMatch | None,
        trunks: Sightings,
        last_look: float,
    ) -> None:
        """Give the prediction what the match says beside the trunks, which count as landmarks."""
        self.information, self.is_placed = None, False
        has_wheels = moment.source is not MotionSource.LASER
        if prediction.is_first or prediction.is_bridge:
            if match is not None:
                match.settle(trunks)
            return
        whole = walls = np.zeros((3, 3))
        if match is not None:
            informations = match.settle(trunks)
            if match.since == last_look:
                whole, walls = informations
        if has_wheels:
            variances = prediction.covariance(self._noise.widening).diagonal()
            fused = match and fuse(prediction.motion, variances, match.motion, walls)
        else:
            motion = se2.as_pose(prediction.raw[:3])
            variances = np.full(3, (COASTING_SHARE * travel_of(motion) + 0.01) ** 2)
            fused = fuse(motion, variances, motion, walls + TRUNK_SHARE * whole, least=-np.inf)
        if not fused:
            return
        prediction.motion, prediction.drift, prediction.slack = fused.motion, fused.drift, 1.0
        prediction.motion_sigmas = fused.sigmas
        prediction.pose = se2.compose(self._engine.pose, fused.motion)
        self.information = without_negatives(walls)
        variances = np.linalg.inv(self.information + _LOOSE).diagonal()
        self.is_placed = bool(
            variances[:2].max() < PLACED_SIGMAS[0] ** 2 and variances[2] < PLACED_SIGMAS[1] ** 2
        )

    def keep(self, anchor: Anchor, match: ScanMatch | None, prediction: Prediction) -> None:
        if prediction.is_bridge:
            self.store.begin_drive()
        self.store.offer(anchor, match.views if match else (), travel_of(prediction.motion))
