"""A GPS receiver whose error wanders, as a real one's does."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.geometry import se2


@dataclass(frozen=True)
class Receiver:
    """The world's origin is at `origin`, and its x axis points `heading` left of east."""

    mount: tuple[float, float] = (-0.3, 0.2)
    rate: float = 5.0
    origin: tuple[float, float] = (46.5, 7.5)  # latitude, longitude
    altitude: float = 600.0
    heading: float = 2.0
    wander_sigma: float = 0.8  # m on each axis, a first-order Gauss-Markov process
    correlation_time: float = 10.0
    white_sigma: float = 0.2
    covered: tuple[tuple[float, float, float, float], ...] = ()  # left, bottom, right, top

    def sees_sky(self, x: float, y: float) -> bool:
        return not any(x0 < x < x1 and y0 < y < y1 for x0, y0, x1, y1 in self.covered)

    @property
    def covariance(self) -> Floats:
        """What the receiver reports: true of one fix, and silent on what fixes share."""
        return np.diag([self.wander_sigma**2 + self.white_sigma**2] * 2)

    def east_north(self, points: Floats) -> Floats:
        """Points of the world, in metres from `origin`."""
        return se2.transform_points((0.0, 0.0, self.heading), points)

    def measure(self, true_poses: Floats, rng: np.random.Generator) -> Floats:
        """The antenna's reported east and north, for poses of the base taken at `rate`."""
        antenna = se2.compose_all(true_poses, np.array([*self.mount, 0.0]))[:, :2]
        kept = math.exp(-1 / (self.rate * self.correlation_time)) if self.correlation_time else 0.0
        renewed = math.sqrt(1 - kept**2)
        shocks = rng.normal(0.0, self.wander_sigma, antenna.shape)
        wander = list(itertools.accumulate(shocks, lambda old, new: kept * old + renewed * new))
        errors = np.array(wander) + rng.normal(0.0, self.white_sigma, antenna.shape)
        return np.asarray(self.east_north(antenna) + errors)
