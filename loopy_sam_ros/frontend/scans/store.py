"""The scans that a map keeps. Each hangs from a keyframe, so it follows every loop closure."""

from __future__ import annotations

import math
from array import array
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.engines.bounded.engine import BoundedEngine
from loopy_sam_ros.frontend.keyframes import Anchor
from loopy_sam_ros.frontend.scans.cloud import Cloud, unpack
from loopy_sam_ros.frontend.scans.match import ScanMatch
from loopy_sam_ros.geometry import se2

# A scan is kept after this much travel, or this share of its mean range if that is more.
SPACING_M, SPACING_SHARE = 0.25, 0.05
# So much travel is put between two drives, so that no submap holds both.
BETWEEN_DRIVES_M = 100.0
ROW_WIDTH = 6  # the pose on the keyframe, the sensor's x and y, and the travel


class ScanStore:
    def __init__(self, engine: BoundedEngine) -> None:
        self._engine = engine
        self.keyframes = array("i")
        self.travels = array("d")
        self._places = array("d")  # five numbers each: the offset and the sensor
        # By the looks' motions alone. The graph's values may be torn for a while after a loop.
        self._driven = array("d")
        self.points: list[Ints] = []  # as Cloud.pack gives them
        self._travel, self._due = 0.0, -math.inf

    def __len__(self) -> int:
        return len(self.keyframes)

    def begin_drive(self) -> None:
        self._travel += BETWEEN_DRIVES_M

    def offer(
        self, anchor: Anchor, driven: se2.Pose, match: ScanMatch | None, travel: float
    ) -> None:
        """A look's scans, and the travel since the look before."""
        self._travel += travel
        if match and self._travel >= self._due:
            self._due = self._travel + max(SPACING_M, SPACING_SHARE * match.views[0].mean_range)
            for cloud in (match.surfels.cleaned(view, match.pose) for view in match.views):
                row = (*anchor.offset, *cloud.sensor, self._travel)
                self.append(anchor.keyframe, row, cloud.pack(), driven)

    def append(self, keyframe: int, row: Sequence[float], points: Ints, driven: se2.Pose) -> None:
        self._driven.extend(driven)
        self.keyframes.append(keyframe)
        self._places.extend(row[:5])
        self.travels.append(row[5])
        self.points.append(points)
        self._travel = row[5]

    def rows_from(self, first: int) -> Floats:
        places = np.reshape(self._places[5 * first :], (-1, 5))
        return np.column_stack([places, self.travels[first:]])

    def span(self, start: float, end: float) -> range:
        """The scans between two marks of travel."""
        return range(bisect_left(self.travels, start), bisect_left(self.travels, end))

    def anchor(self, row: int) -> Anchor:
        return Anchor(self.keyframes[row], se2.as_pose(self._places[5 * row : 5 * row + 3]))

    def pose(self, row: int) -> se2.Pose:
        keyframe, offset = self.anchor(row)
        return se2.compose(se2.as_pose(self._engine.peek([keyframe])[0].tolist()), offset)

    def poses(self, rows: range) -> Floats:
        offsets = np.reshape(self._places[5 * rows.start : 5 * rows.stop], (-1, 5))[:, :3]
        keyframes = self._engine.peek(self.keyframes[rows.start : rows.stop]).reshape(-1, 3)
        return se2.compose_all(keyframes, offsets)

    def cloud(self, row: int) -> Cloud:
        return unpack(self.points[row], self._places[5 * row + 3 : 5 * row + 5])

    def motion(self, first: int, second: int) -> se2.Pose:
        """Between two scans of one drive."""
        start, end = (se2.as_pose(self._driven[3 * row : 3 * row + 3]) for row in (first, second))
        return se2.between(start, end)

    def placed(self, rows: range, reference: int) -> list[tuple[Cloud, se2.Pose]]:
        """Each with its pose as seen from one of them."""
        poses = np.reshape(self._driven[3 * rows.start : 3 * rows.stop], (-1, 3))
        local = se2.between_all(poses[reference - rows.start], poses).tolist()
        return [(self.cloud(row), se2.as_pose(pose)) for row, pose in zip(rows, local, strict=True)]
