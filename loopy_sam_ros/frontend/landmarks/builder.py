"""Turns sightings into landmarks and their factors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.config import Config
from loopy_sam_ros.engines.bounded.engine import BoundedEngine
from loopy_sam_ros.engines.exact.wildfire import propagated_marginals
from loopy_sam_ros.estimates import Landmarks
from loopy_sam_ros.frontend.keyframes import Anchor, Prediction
from loopy_sam_ros.frontend.landmarks.association import Associator
from loopy_sam_ros.frontend.landmarks.detection import Detector
from loopy_sam_ros.frontend.landmarks.labels import Labels
from loopy_sam_ros.frontend.landmarks.landmark_map import Landmark, LandmarkMap
from loopy_sam_ros.frontend.landmarks.matcher import UNMATCHED, Matcher
from loopy_sam_ros.frontend.landmarks.review import LandmarkReview
from loopy_sam_ros.frontend.landmarks.tracks import Tracker
from loopy_sam_ros.frontend.loop_log import LoopLog
from loopy_sam_ros.frontend.noise_model import NoiseModel
from loopy_sam_ros.frontend.sightings import Sightings
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.kinds import Loss

# With this many landmarks in view, the estimate drifts by about this share of the odometry's noise.
WELL_PLACED, WELL_PLACED_DRIFT = 4, 0.25
# Part of the trunk detector's error is the same in every sighting of a landmark. So its published
# covariance includes that of this many sightings, taken at a third of the sensor's reach.
MOST_INDEPENDENT_SIGHTINGS = 18


@dataclass(slots=True)
class Matches:
    """One look's sightings, and what each is of."""

    sightings: Sightings
    landmarks: dict[int, Landmark]  # by row
    unmatched: list[int]

    @property
    def matched(self) -> Sightings:
        return self.sightings.select(self.landmarks)

    def for_engine(self) -> tuple[list[int], Floats, Floats]:
        """The variable, point and whitener of each that has a landmark."""
        matched = self.matched
        return (
            [each.variable for each in self.landmarks.values()],
            matched.points,
            matched.whiteners,
        )


class LandmarkBuilder:
    def __init__(
        self, config: Config, engine: BoundedEngine, noise: NoiseModel, loops: LoopLog
    ) -> None:
        self._engine, self._noise = engine, noise
        self.map = LandmarkMap(engine.graph, noise, Loss[config.robust_loss.upper()])
        self._config = config
        self.uses_scans = False
        self.matcher = Matcher(config.gate_probability)
        self._tracker = Tracker(self.map, self.matcher, config.confirm_sightings)
        self.detector, self.labels = Detector(config, noise), Labels(engine, self.map)
        self.review = LandmarkReview(
            config, engine, self.map, self.matcher, noise, self.detector, loops
        )
        self.drift_limit = self.review.duplicates.drift_limit
        self._associator = Associator(engine, self.map, self.matcher, self.drift_limit)

    def match(self, sightings: Sightings, prediction: Prediction) -> Matches:
        """Sightings with ids that the geometry allows keep them; the others are associated."""
        self.uses_scans |= sightings.from_scan
        found, labels = self.labels.resolve(sightings, prediction), sightings.ids
        rows = [row for row in range(len(labels)) if row not in found]
        if len(sightings):
            self.matcher.note(sightings)
        if not rows or prediction.is_first:
            return Matches(sightings, found, rows)
        candidates, targets = self._associator.associate(
            sightings.select(rows) if found else sightings, prediction, list(found.values())
        )
        unmatched = []
        for row, target in zip(rows, targets, strict=True):
            if target == UNMATCHED:
                unmatched.append(row)
            elif target >= 0:
                found[row] = candidates[target]
                if labels[row] >= 0:
                    self.labels.note_associated(labels[row], candidates[target])
        return Matches(sightings, found, unmatched)

    def follow_unmatched(
        self,
        anchor: Anchor,
        stamp: float,
        matches: Matches,
        prediction: Prediction,
        motion: se2.Pose,
    ) -> bool:
        """Track what matched nothing, and map what that confirms. True if the graph grew."""
        if prediction.is_bridge:
            self._tracker.clear()
        else:
            self._tracker.move(stamp, motion)
        self.map.refile_some()
        if not matches.unmatched:
            return False
        drift = WELL_PLACED_DRIFT if len(matches.landmarks) >= WELL_PLACED else 1.0
        sigmas = [drift * prediction.slack * sigma for sigma in prediction.motion_sigmas]
        unmatched = matches.sightings.select(matches.unmatched)
        return self._tracker.update(anchor, stamp, self._engine.pose, unmatched, sigmas)

    def note_restart(self) -> None:
        """Call when the map has moved, or old factors have changed."""
        self._engine.estimate()
        self.map.refile(self.map.by_variable.values())
        self.review.audit_all_again()

    def warnings(self) -> list[str]:
        return [*self.review.duplicates.warnings(), *self.labels.warnings()]

    def _covariances(self, variables: list[int]) -> Floats:
        config = self._config
        if config.engine == "wildfire" and config.covariance != "exact" and variables:
            return propagated_marginals(self._engine.estimate(), variables, config.covariance)
        return self._engine.marginals(variables, exact=config.landmark_covariance == "exact")

    @property
    def detector_variance(self) -> float:
        return self._noise.sighting_variance(self.matcher.reach / 3) / MOST_INDEPENDENT_SIGHTINGS

    def published(self) -> Landmarks:
        landmarks = self.map.undoubted()
        variables = [landmark.variable for landmark in landmarks]
        return Landmarks(
            ids=np.array(self.map.ids(landmarks), dtype=np.int64),
            variables=np.array(variables, dtype=np.int64),
            positions=self._engine.peek(variables),
            covariances=self._covariances(variables)
            + self.uses_scans * self.detector_variance * np.eye(2),
            sightings=np.array([each.sighting_count for each in landmarks], dtype=np.int64),
            diameters=np.array([each.diameter for each in landmarks], dtype=float),
        )
