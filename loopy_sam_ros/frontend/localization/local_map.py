"""A throwaway map of the robot's surroundings, made in order to look it up in the real one."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.estimates import Step
from loopy_sam_ros.frontend.localization.map_index import MapIndex
from loopy_sam_ros.frontend.localization.place_search import Hint, relocate
from loopy_sam_ros.frontend.mapper import Mapper
from loopy_sam_ros.frontend.moment import Moment
from loopy_sam_ros.frontend.scans.match import ScanMatch
from loopy_sam_ros.frontend.sensors.kinds.fix import FixMeasurement
from loopy_sam_ros.frontend.sightings import Sightings
from loopy_sam_ros.geometry import se2

MOST_KEYFRAMES = 1500
# With fewer landmarks than this, as when parked, the latest sightings make up the constellation.
ENOUGH_LANDMARKS = 6
SAME_TREE_M = 0.5
LEAST_SIGMA_M = 0.02


class LocalMap:
    def __init__(self, saved: Mapper) -> None:
        datum = saved.datum
        settings = {
            **saved.noise.as_settings(),
            "mode": "mapping",
            "engine": "qr",
            # Some receivers count longitude from 0 to 360, which the setting does not allow.
            "datum": (datum.latitude, math.remainder(datum.longitude, 360)) if datum else (),
        }
        self._saved, self._mapper = saved, Mapper(saved.config.updated(settings), Counter())
        self.step: Step | None = None

    @property
    def is_full(self) -> bool:
        return len(self._mapper.keyframes) > MOST_KEYFRAMES

    def follow(self, moment: Moment, match: ScanMatch | None) -> Step:
        fixes = moment.measured(FixMeasurement) if self._saved.datum else []
        self.step = self._mapper.step(replace(moment, measurements=[*fixes]), match)
        return self.step

    def search(self, index: MapIndex, sightings: Sightings, hint: Hint | None) -> se2.Pose | None:
        if self.step is None:
            return None
        mapper, reach = self._mapper, self._saved.landmarks.matcher.reach
        landmarks = sorted(mapper.landmarks.map.undoubted(), key=lambda each: -each.sighting_count)
        places = mapper.engine.values([landmark.variable for landmark in landmarks])
        points = se2.transform_points(se2.inverse(self.step.pose), places)
        is_near = np.hypot(*points.T) < 1.5 * reach
        points, labels = points[is_near], np.array([each.label for each in landmarks], int)[is_near]
        sigma = max(1.5 * mapper.noise.sighting_variance(reach / 3) ** 0.5, LEAST_SIGMA_M)
        if len(points) < ENOUGH_LANDMARKS:
            gaps = np.linalg.norm(sightings.points[:, None] - points, axis=2)
            rows = np.flatnonzero(gaps.min(axis=1, initial=np.inf) > SAME_TREE_M)
            rows = rows[np.argsort(np.hypot(*sightings.points[rows].T))]
            points, labels = (
                np.vstack([points, sightings.points[rows]]),
                np.append(labels, np.array(sightings.ids, int)[rows]),
            )
        return _by_labels(index, points, labels.tolist(), sigma) or relocate(
            index, points, sigma, hint
        )


def _by_labels(index: MapIndex, points: Floats, labels: list[int], sigma: float) -> se2.Pose | None:
    rows = [row for row, label in enumerate(labels) if label in index.by_label]
    if len(rows) < 2 or np.ptp(points[rows], axis=0).max() < 15 * sigma:
        return None
    targets = index.positions[[index.by_label[labels[row]] for row in rows]]
    pose = se2.fit_rigid(points[rows], targets)
    errors = np.hypot(*(se2.transform_points(pose, points[rows]) - targets).T)
    return pose if errors.max() < 4 * sigma else None
