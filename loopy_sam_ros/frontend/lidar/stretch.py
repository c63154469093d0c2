"""The sweeps of a few metres, which are looked at together."""

from __future__ import annotations

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.frontend.lidar.tracking.odometry import Placed
from loopy_sam_ros.frontend.lidar.trees.stems import Stems, find_stems
from loopy_sam_ros.frontend.sensors.clouds import GRAVITY
from loopy_sam_ros.geometry import matrices

LENGTH_M, LEAST_VIEWS, MOST_VIEWS = 3.0, 10, 40
STEM_REACH_M, MOST_POINTS = 20.0, 20_000  # of one sweep
# Even a stretch with no drift to show bends a little.
LEAST_DRIFT = np.diag(np.repeat([0.001, 0.0001], 3) ** 2)
LEAST_LIFT_S = 0.7


class Stretch:
    """All is in the frame of the lidar's odometry."""

    def __init__(self, start: Floats, stamp: float, travel: float) -> None:
        self.start, self.stamp, self.travel = start, stamp, travel
        self.drift, self._lift = LEAST_DRIFT.copy(), np.zeros(3)
        self._views: list[tuple[Floats, Floats]] = []  # the points near the sensor, and its place

    def __len__(self) -> int:
        return len(self._views)

    def add(self, placed: Placed) -> None:
        if placed.lift is not None:
            self._lift += placed.lift
        self.drift += placed.drift
        if placed.is_new_view and len(placed.points):
            x, y = placed.points[:, 0] - placed.sensor[0], placed.points[:, 1] - placed.sensor[1]
            rows = np.flatnonzero(x * x + y * y < STEM_REACH_M**2)
            rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), MOST_POINTS)).astype(int)]
            self._views.append((placed.points.take(rows, axis=0), placed.sensor))

    def is_full(self, travel: float) -> bool:
        is_long = travel - self.travel > LENGTH_M
        return (
            len(self) >= (LEAST_VIEWS if is_long else MOST_VIEWS)
            or travel > self.travel + 5 * LENGTH_M
        )

    @property
    def up(self) -> Floats | None:
        """By the IMU."""
        size = np.linalg.norm(self._lift)
        return self._lift / size if size > LEAST_LIFT_S * GRAVITY else None

    def stems(self, level_from_odom: Floats) -> Stems:
        """In that level frame."""
        points, at = np.empty((sum(len(each) for each, _ in self._views), 5)), 0
        for view, sensor in self._views:
            part, at = points[at : at + len(view)], at + len(view)
            part[:, :3] = matrices.apply(level_from_odom, view[:, :3])
            x, y, _ = matrices.apply(level_from_odom, sensor)
            x, y = part[:, 0] - x, part[:, 1] - y
            lengths = np.sqrt(x * x + y * y) + 1e-9
            part[:, 3], part[:, 4] = x / lengths, y / lengths
        return find_stems(points)
