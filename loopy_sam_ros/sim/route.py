"""Where the simulated robot truly is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.geometry import se2

_SAMPLE_PERIOD = 0.02
_RAMP_SECONDS = 2.0
# The map frame is set at the first scan, and is the world's only if the robot has not moved yet.
_WAIT_SECONDS = 0.2


@dataclass(frozen=True)
class Route:
    """Poses over time, from time 0. Yaw is not wrapped, so that it interpolates."""

    times: Floats
    poses: Floats

    @classmethod
    def through(cls, waypoints: Sequence[tuple[float, float]] | Floats, speed: float) -> Route:
        """A smooth drive from rest to rest that starts at the first waypoint, heading along x."""
        points = np.array(waypoints, dtype=float)
        knots = np.append(0.0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))
        curve = CubicSpline(knots, points, bc_type=((1, [1.0, 0.0]), "natural"))
        fine = np.linspace(0.0, knots[-1], 200 * len(points))
        lengths = np.append(0.0, np.cumsum(np.hypot(*np.diff(curve(fine), axis=0).T)))

        times = np.arange(0.0, lengths[-1] / speed + _RAMP_SECONDS + _WAIT_SECONDS, _SAMPLE_PERIOD)
        pace = (np.minimum(times - _WAIT_SECONDS, times[-1] - times) / _RAMP_SECONDS).clip(0, 1)
        along = np.interp(np.cumsum(pace) / pace.sum() * lengths[-1], lengths, fine)
        dx, dy = curve(along, 1).T
        return cls(times, np.column_stack([curve(along), np.unwrap(np.arctan2(dy, dx))]))

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    def at(self, times: Floats) -> Floats:
        x, y, yaw = (np.interp(times, self.times, column) for column in self.poses.T)
        return np.column_stack([x, y, se2.wrap_all(yaw)])
