"""A map as it stands at one time, arranged for looking things up."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.frontend.mapper import Mapper
from loopy_sam_ros.geometry import se2

PAIR_NEIGHBOURS = 10
# A keyframe serves as the reference until the robot is this far from where it was chosen.
ANCHOR_M = 3.0


class MapIndex:
    def __init__(self, mapper: Mapper) -> None:
        self._engine, landmarks = mapper.engine, mapper.landmarks.map.undoubted()
        graph = self._engine.estimate()
        self.positions = graph.values([landmark.variable for landmark in landmarks])
        self.diameters = np.array([landmark.diameter for landmark in landmarks])
        self.by_label = {each.label: row for row, each in enumerate(landmarks) if each.label >= 0}
        self.tree = KDTree(self.positions)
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

    @cached_property
    def pairs(self) -> tuple[Floats, Ints]:
        """Neighbouring landmarks, both ways round, by rising distance."""
        nearest = self.tree.query(self.positions, min(PAIR_NEIGHBOURS + 1, len(self.positions)))[1]
        own = np.arange(len(nearest)).repeat(nearest.shape[1] - 1)
        other, count = nearest[:, 1:].ravel(), len(nearest)
        keys = np.sort(np.append(own * count + other, other * count + own))
        pairs = np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], count))
        lengths = np.hypot(*(self.positions[pairs[:, 0]] - self.positions[pairs[:, 1]]).T)
        order = np.argsort(lengths)
        return lengths[order], pairs[order]

    @cached_property
    def densities(self) -> Floats:
        """Landmarks in a square metre, around each."""
        count = min(4, len(self.positions) - 1)
        distances = self.tree.query(self.positions, count + 1)[0][:, -1]
        return np.asarray(count / (np.pi * distances.clip(0.1) ** 2))
