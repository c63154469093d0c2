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
from loopy_sam_ros.frontend.upkeep import Upkeep
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.kinds import Loss
from loopy_sam_ros.results import Landmarks

# With this many landmarks in view, the estimate drifts by about this share of the odometry's noise.
WELL_PLACED, WELL_PLACED_DRIFT = 4, 0.25
# Part of the trunk detector's error is the same in every sighting of a landmark. So its published
# covariance includes that of this many sightings, taken at a third of the sensor's reach.
MOST_INDEPENDENT_SIGHTINGS = 18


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
        self._engine, self._noise = engine, noise
        self.map = LandmarkMap(engine.graph, noise, Loss[config.robust_loss.upper()])
        # Each landmark's covariance when it was last in view; later factors can only shrink it.
        self._bounds: dict[int, Floats] | None = None
        if config.landmark_covariance == "conservative":
            self._bounds = {}
        self.uses_scans = False
        self.matcher = Matcher(config)
        self._associator = Associator(engine, self.map, self.matcher)
        self._tracker = Tracker(config, self.matcher)
        self.upkeep = Upkeep(config, engine, self.map, self.matcher, noise)

    def match(self, sightings: Sightings, prediction: Prediction) -> Matches:
        """Sightings with ids are taken at their word; the others are associated."""
        whiteners, covariances = self._noise.sighting_noise(sightings.points - sightings.sensor)
        found: dict[int, Landmark] = {}
        self.uses_scans |= sightings.from_scan
        for row, label in enumerate(sightings.ids.tolist()):
            if label >= 0:
                found[row] = self.map.by_label.get(label) or self._add_landmark(
                    prediction.pose, sightings.points[row].tolist(), label
                )
        (rows,) = (sightings.ids < 0).nonzero()
        if len(sightings):
            self.matcher.note(sightings)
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
                    if self._bounds is not None:
                        block = slice(2 * target, 2 * target + 2)
                        self._bounds[found[row].variable] = self._associator.joint[
                            block, block
                        ].copy()
            rows = rows[targets == UNMATCHED]
        return Matches(sightings, whiteners, covariances, found, rows)

    def add_factors(self, keyframe: int, matches: Matches) -> None:
        sightings = matches.sightings
        points, whiteners = sightings.points.tolist(), matches.whiteners.reshape(-1, 4).tolist()
        diameters, sigmas = sightings.diameters.tolist(), sightings.diameter_sigmas.tolist()
        for row, landmark in matches.landmarks.items():
            self.map.add_sighting(keyframe, landmark, points[row], whiteners[row])
            landmark.diameter.add(diameters[row], sigmas[row])

    def follow_unmatched(
        self, keyframe: int, stamp: float, matches: Matches, prediction: Prediction
    ) -> bool:
        """Track what matched nothing, and map what that confirms. True if the graph grew."""
        pose = se2.as_pose(self._engine.value(keyframe))
        if prediction.is_bridge:
            self._tracker.clear()
        elif prediction.previous >= 0:
            previous = se2.as_pose(self._engine.value(prediction.previous))
            self._tracker.move(stamp, se2.between(previous, pose))
        self.map.refile_some()
        rows = matches.unmatched
        if not len(rows):
            return False
        noise = matches.whiteners[rows], matches.covariances[rows]
        drift = WELL_PLACED_DRIFT if len(matches.landmarks) >= WELL_PLACED else 1.0
        sigmas = [drift * prediction.slack * sigma for sigma in prediction.motion_sigmas]
        confirmed = self._tracker.update(keyframe, stamp, matches.sightings[rows], noise, sigmas)
        for track in confirmed:
            landmark = self._add_landmark(pose, list(track.position))
            landmark.diameter = track.diameter
            for sighting in track.sightings:
                self.map.add_sighting(
                    sighting.keyframe, landmark, sighting.point, sighting.whitener
                )
        return bool(confirmed)

    def _add_landmark(self, pose: se2.Pose, point: list[float], label: int = -1) -> Landmark:
        return self.map.add(se2.compose(pose, (point[0], point[1], 0.0))[:2], label)

    def note_restart(self) -> None:
        """Call when the map has moved, or old factors have changed."""
        self._engine.estimate()
        self.map.refile(list(self.map))
        self.upkeep.audit_all_again()
        if self._bounds:
            self._bounds.clear()

    def _covariances(self, variables: list[int]) -> Floats:
        if self._bounds is None:
            return self._engine.marginals(variables)
        if missing := [variable for variable in variables if variable not in self._bounds]:
            self._bounds.update(zip(missing, self._engine.marginals(missing), strict=True))
        return np.array([self._bounds[variable] for variable in variables]).reshape(-1, 2, 2)

    def landmarks(self) -> Landmarks:
        landmarks = self.map.undoubted()
        variables = [landmark.variable for landmark in landmarks]
        floor = self._noise.sighting_variance(self.matcher.reach / 3) / MOST_INDEPENDENT_SIGHTINGS
        return Landmarks(
            ids=np.array(self.map.ids(landmarks), dtype=np.int64),
            variables=np.array(variables, dtype=np.int64),
            positions=self._engine.values(variables),
            covariances=self._covariances(variables) + self.uses_scans * floor * np.eye(2),
            sightings=np.array([len(each.factors) for each in landmarks], dtype=np.int64),
            diameters=np.array([each.diameter.mean for each in landmarks], dtype=float),
        )
