"""The path between the keyframes, which a map keeps so that it can be solved again with others."""

from __future__ import annotations

import math
import zlib
from array import array

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.estimates import Step

# While the robot stands this still, one step is kept in so many seconds.
AT_REST, RESTING_GAP_S = 0.002, 0.5

MARKED_STEPS = 64


class Trail:
    def __init__(self, pose_width: int) -> None:
        self.width = 1 + pose_width
        self._keyframes, self._rows = array("i"), array("d")
        self.inherited = 0  # how many came from a saved map
        self._stamp, self._offset = -math.inf, (0.0,) * pose_width

    def __len__(self) -> int:
        return len(self._keyframes)

    def note(self, step: Step) -> None:
        offset = (step.spatial or step).keyframe_from_base
        has_moved = step.is_look or math.dist(offset, self._offset) > AT_REST
        if has_moved or abs(step.stamp - self._stamp) >= RESTING_GAP_S:
            self._stamp, self._offset = step.stamp, offset
            self._keyframes.append(step.keyframe)
            self._rows.extend((step.stamp, *offset))

    def inherit(self, keyframes: Ints, rows: Floats) -> None:
        self._keyframes, self.inherited = array("i", keyframes.tolist()), len(keyframes)
        self._rows = array("d", rows.astype(float).tobytes())

    def since(self, first: int) -> tuple[Ints, Floats]:
        """Each step's keyframe; and its stamp, and then its pose on that keyframe."""
        rows = np.array(self._rows[self.width * first :]).reshape(-1, self.width)
        return np.array(self._keyframes[first:], int), rows

    def mark(self, first: int) -> int:
        """A checksum of the steps from this one on, by which a drive is known in any map."""
        return zlib.crc32(self._rows[self.width * first : self.width * (first + MARKED_STEPS)])

    def has_inherited(self, stamp: float, mark: int) -> bool:
        """The drive that begins at this stamp."""
        stamps = np.array(self._rows[: self.width * self.inherited : self.width])
        return mark in map(self.mark, np.flatnonzero(stamps == stamp).tolist())

    def span(self) -> tuple[float, float]:
        """The first and the latest stamp of this drive."""
        own = self.width * self.inherited
        return (self._rows[own], self._stamp) if len(self._rows) > own else (0.0, 0.0)
