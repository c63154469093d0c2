"""The path between the keyframes, which a map keeps so that it can be solved again with others."""

from __future__ import annotations

import math
from array import array

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.estimates import Step

# A step is kept if it is a look, or after this long.
LONGEST_GAP_S = 0.5


class Trail:
    def __init__(self, pose_width: int) -> None:
        self.width = 1 + pose_width
        self._keyframes, self._rows = array("i"), array("d")
        self._stamp = -math.inf

    def __len__(self) -> int:
        return len(self._keyframes)

    def note(self, step: Step) -> None:
        if step.is_look or abs(step.stamp - self._stamp) >= LONGEST_GAP_S:
            self._stamp = step.stamp
            self._keyframes.append(step.keyframe)
            self._rows.extend((step.stamp, *(step.spatial or step).keyframe_from_base))

    def inherit(self, keyframes: Ints, rows: Floats) -> None:
        self._keyframes = array("i", keyframes.tolist())
        self._rows = array("d", rows.astype(float).tobytes())

    def since(self, first: int) -> tuple[Ints, Floats]:
        """Each step's keyframe; and its stamp, and then its pose on that keyframe."""
        rows = np.array(self._rows[self.width * first :]).reshape(-1, self.width)
        return np.array(self._keyframes[first:], int), rows
