"""How uncertain the odometry and the sightings are."""

from __future__ import annotations

import math

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.config import Config
from loopy_sam_ros.geometry import se2

# Even the smallest move has the noise of this much travel, so that no factor is rigid.
LEAST_TRAVEL_M = 0.005
# Turning on the spot scrubs the wheels as much as this much travel for each radian.
TURN_TRAVEL_M = 0.2


class NoiseModel:
    def __init__(self, config: Config) -> None:
        self._config = config

    def motion_sigmas(self, motion: se2.Pose) -> Floats:
        config, turn = self._config, abs(motion[2])
        travel = math.hypot(motion[0], motion[1]) + TURN_TRAVEL_M * turn + LEAST_TRAVEL_M
        position = config.odom_position_sigma * math.sqrt(travel)
        heading = config.odom_heading_sigma**2 * travel + config.odom_turn_sigma**2 * turn
        return np.array([position, position, math.sqrt(heading)])

    def sighting_noise(self, rays: Floats) -> tuple[Floats, Floats]:
        """The whiteners and covariances of points at the ends of these rays from the sensor."""
        distances = np.hypot(rays[:, 0], rays[:, 1])
        axes = np.empty((len(rays), 2, 2))  # rows: along the ray, and across it
        axes[:, 0] = rays / distances[:, None]
        axes[:, 1, 0], axes[:, 1, 1] = -axes[:, 0, 1], axes[:, 0, 0]
        sigmas = np.empty((len(rays), 2, 1))
        sigmas[:, 0, 0] = self._config.range_sigma
        sigmas[:, 1, 0] = np.hypot(
            distances * self._config.bearing_sigma, self._config.range_sigma / 4
        )
        roots = axes * sigmas
        return axes / sigmas, roots.transpose(0, 2, 1) @ roots
