"""A map as it stands at one time, arranged for looking things up."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.frontend.localization.landmark_index import LandmarkIndex
from loopy_sam_ros.frontend.mapper import Mapper
from loopy_sam_ros.geometry import se2

# A keyframe serves as the reference until the robot is this far from where it was chosen.
ANCHOR_M = 3.0


class MapIndex(LandmarkIndex):
    def __init__(self, mapper: Mapper) -> None:
        self._engine, landmarks = mapper.engine, mapper.landmarks.map.undoubted()
        graph = self._engine.estimate()
        super().__init__(graph.values([landmark.variable for landmark in landmarks]))
        self.diameters = np.array([landmark.diameter for landmark in landmarks])
        self.by_label = {each.label: row for row, each in enumerate(landmarks) if each.label >= 0}
        self._keyframes = np.array(mapper.keyframes.variables)
        self._path = KDTree(graph.values(self._keyframes)[:, :2])
        self._anchor: tuple[int, se2.Pose, Floats] | None = None
        self._anchored_at = se2.IDENTITY

    def anchor(self, pose: se2.Pose) -> tuple[int, se2.Pose, Floats]:
        """A keyframe near a pose, with its own pose and covariance."""
        if self._anchor is None or np.hypot(*np.subtract(pose, self._anchored_at)[:2]) > ANCHOR_M:
            keyframe = int(self._keyframes[self._path.query(pose[:2])[1]])
            value = se2.as_pose(self._engine.value(keyframe))
            self._anchor, self._anchored_at = (
                (keyframe, value, self._engine.marginals([keyframe])[0]),
                pose,
            )
        return self._anchor
