"""Checks the ids that detections carry against the geometry."""

from __future__ import annotations

from collections import Counter

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.engines.bounded.engine import BoundedEngine
from loopy_sam_ros.frontend.keyframes import Prediction
from loopy_sam_ros.frontend.landmarks.association import expected_from
from loopy_sam_ros.frontend.landmarks.landmark_map import Landmark, LandmarkMap
from loopy_sam_ros.frontend.sightings import Sightings
from loopy_sam_ros.geometry import se2

# An id is contradicted when its landmark should be this far from the sighting, in both measures.
LEAST_GAP_M, LEAST_GAP_SIGMAS = 1.0, 6.0
# Two ids vouch for each other if their distance is right to this many sigmas.
AGREEMENT_SIGMAS = 4.0
# An id is named once this many of its sightings have gone to a landmark elsewhere.
LEAST_TO_NAME, MOST_NAMED = 10, 10


class Labels:
    def __init__(self, engine: BoundedEngine, landmarks: LandmarkMap) -> None:
        self._engine, self._landmarks = engine, landmarks
        self._elsewhere: Counter[int] = Counter()

    def resolve(self, sightings: Sightings, prediction: Prediction) -> dict[int, Landmark]:
        """By row, the landmarks of the ids that are believed. A new id makes a landmark."""
        labels, by_label = sightings.ids, self._landmarks.by_label
        rows = [row for row, label in enumerate(labels) if label >= 0]
        if not rows:
            return {}
        places = se2.transform_points(prediction.pose, sightings.points)
        known = {row: by_label[labels[row]] for row in rows if labels[row] in by_label}
        found = self._believed(known, places, sightings, prediction) if known else {}
        firsts: dict[int, int] = {}
        for row in rows:
            first = firsts.setdefault(labels[row], row)
            if row not in known and row == first:
                x, y = places[row].tolist()
                found[row] = self._landmarks.create(x, y, labels[row])
            elif row not in known and np.hypot(*(places[row] - places[first])) < LEAST_GAP_M:
                found[row] = found[first]
        return found

    def _believed(
        self, known: dict[int, Landmark], places: Floats, seen: Sightings, prediction: Prediction
    ) -> dict[int, Landmark]:
        rows = np.array(list(known))
        mapped = self._engine.values([each.variable for each in known.values()])
        is_far = np.hypot(*(mapped - places[rows]).T) > LEAST_GAP_M
        if not is_far.any() or prediction.is_bridge:
            return dict(known)
        rows, mapped = rows[is_far], mapped[is_far]
        expected = expected_from(self._engine, [known[row] for row in rows], prediction)
        noise, points = seen.covariances[rows], seen.points[rows]
        gaps = points - expected.as_arrays()[0]
        squares = np.einsum(
            "ni,nij,nj->n", gaps, np.linalg.inv(expected.covariances() + noise), gaps
        )
        # Drift that outgrows its covariance moves all of the returning ids alike.
        spans, true_spans = (
            np.linalg.norm(each[:, None] - each, axis=2) for each in (points, mapped)
        )
        variances = noise.trace(axis1=1, axis2=2) / 2
        agree = abs(spans - true_spans) < AGREEMENT_SIGMAS * np.sqrt(variances[:, None] + variances)
        is_vouched = (agree & (true_spans > 0)).sum(axis=1) > 2 * (len(known) - len(rows))
        refused = rows[(squares > LEAST_GAP_SIGMAS**2) & ~is_vouched].tolist()
        return {row: landmark for row, landmark in known.items() if row not in refused}

    def note_associated(self, label: int, landmark: Landmark) -> None:
        """A sighting whose id was not believed has been matched by its place."""
        if landmark.label < 0:
            self._elsewhere[label] += 1

    def warnings(self) -> list[str]:
        named = sorted(label for label, count in self._elsewhere.items() if count >= LEAST_TO_NAME)
        if not named:
            return []
        listed = ", ".join(map(str, named[:MOST_NAMED])) + ", ..." * (len(named) > MOST_NAMED)
        warning = (
            f"id {listed} is seen in more than one place, so each further place is mapped under a "
            "new id; a tag is probably repeated or was moved, so give each its own id"
        )
        return [warning]
