"""Turns sightings into landmarks and their factors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.config import Config
from loopy_sam_ros.engines.protocol import Engine
from loopy_sam_ros.frontend.association import UNMATCHED, Associator, Matcher, Prediction
from loopy_sam_ros.frontend.landmarks import Landmark, LandmarkMap
from loopy_sam_ros.frontend.noise_model import NoiseModel
from loopy_sam_ros.frontend.sightings import Sightings
from loopy_sam_ros.frontend.tracks import Tracker
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.kinds import Factor, Loss, Variable
from loopy_sam_ros.results import Landmarks

# In sigmas: where the robust loss starts to discount a sighting.
LOSS_SCALE = 2.5


@dataclass(slots=True)
class Matches:
    """One keyframe's sightings, and what each is of."""

    sightings: Sightings
    whiteners: Floats
    covariances: Floats
    landmarks: dict[int, Landmark]  # by row
    unmatched: Ints


class Mapper:
    def __init__(self, config: Config, engine: Engine, noise: NoiseModel) -> None:
        self._engine, self._graph, self._noise = engine, engine.graph, noise
        self._loss = Loss[config.robust_loss.upper()]
        self._landmarks = LandmarkMap(engine.graph)
        self._matcher = Matcher(config)
        self._associator = Associator(engine, self._landmarks, self._matcher)
        self._tracker = Tracker(config, self._matcher)

    def match(self, sightings: Sightings, prediction: Prediction) -> Matches:
        """Sightings with ids are taken at their word; the others are associated."""
        whiteners, covariances = self._noise.sighting_noise(sightings.points - sightings.sensor)
        found: dict[int, Landmark] = {}
        for row, label in enumerate(sightings.ids.tolist()):
            if label >= 0:
                found[row] = self._landmarks.by_label.get(label) or self._add_landmark(
                    prediction.pose, sightings.points[row].tolist(), label
                )
        rows = np.flatnonzero(sightings.ids < 0)
        if len(rows):
            self._matcher.note(sightings)
        if len(rows) and prediction.previous >= 0:
            candidates, targets = self._associator.associate(
                sightings[rows] if found else sightings,
                covariances[rows],
                prediction,
                list(found.values()),
            )
            for row, target in zip(rows.tolist(), targets.tolist(), strict=True):
                if target >= 0:
                    found[row] = candidates[target]
            rows = rows[targets == UNMATCHED]
        return Matches(sightings, whiteners, covariances, found, rows)

    def add_factors(self, keyframe: int, matches: Matches) -> None:
        sightings = matches.sightings
        points, whiteners = sightings.points.tolist(), matches.whiteners.reshape(-1, 4).tolist()
        diameters, sigmas = sightings.diameters.tolist(), sightings.diameter_sigmas.tolist()
        for row, landmark in matches.landmarks.items():
            self._add_sighting(keyframe, landmark, points[row], whiteners[row])
            landmark.diameter.add(diameters[row], sigmas[row])

    def follow_unmatched(
        self, keyframe: int, stamp: float, matches: Matches, prediction: Prediction
    ) -> bool:
        """Track what matched nothing, and map what that confirms. True if the graph grew."""
        pose = se2.as_pose(self._engine.value(keyframe))
        if prediction.previous >= 0:
            previous = se2.as_pose(self._engine.value(prediction.previous))
            self._tracker.move(stamp, se2.between(previous, pose))
        self._landmarks.refile_some()
        rows = matches.unmatched
        if not len(rows):
            return False
        noise = matches.whiteners[rows], matches.covariances[rows]
        confirmed = self._tracker.update(
            keyframe, stamp, matches.sightings[rows], noise, prediction.motion_sigmas
        )
        for track in confirmed:
            landmark = self._add_landmark(pose, list(track.position))
            landmark.diameter = track.diameter
            for sighting in track.sightings:
                self._add_sighting(sighting.keyframe, landmark, sighting.point, sighting.whitener)
        return bool(confirmed)

    def _add_landmark(self, pose: se2.Pose, point: list[float], label: int = -1) -> Landmark:
        position = se2.compose(pose, (point[0], point[1], 0.0))[:2]
        landmark = Landmark(self._graph.add_variable(Variable.POINT, position), label)
        self._landmarks.add(landmark)
        return landmark

    def _add_sighting(
        self, keyframe: int, landmark: Landmark, point: list[float], whitener: list[float]
    ) -> None:
        landmark.factors.append(
            self._graph.add_factor(
                Factor.XY, keyframe, landmark.variable, point, whitener, self._loss, LOSS_SCALE
            )
        )

    def landmarks(self) -> Landmarks:
        variables = [landmark.variable for landmark in self._landmarks]
        return Landmarks(
            ids=np.array(self._landmarks.ids(), dtype=np.int64),
            variables=np.array(variables, dtype=np.int64),
            positions=self._engine.values(variables),
            covariances=self._engine.marginals(variables),
            sightings=np.array([len(each.factors) for each in self._landmarks], dtype=np.int64),
            diameters=np.array([each.diameter.mean for each in self._landmarks], dtype=float),
        )
