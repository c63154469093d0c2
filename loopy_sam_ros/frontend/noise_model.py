"""The biases of the odometry and the sightings, and how uncertain they are.

Every variance is a sum of terms, each of which is a level times a known factor such as the
distance travelled. Self-calibration estimates the levels.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.sightings import Sightings, ray_whiteners
from loopy_sam_ros.geometry import se2

MOTION_BIASES = ("odom_distance_scale", "odom_turn_scale", "odom_heading_drift", "odom_crab_angle")
BIASES = (*MOTION_BIASES, "trunk_range_offset")
MOTION_LEVELS = ("odom_position_sigma", "odom_heading_sigma", "odom_turn_sigma", "odom_creep_sigma")
SIGHTING_LEVELS = ("range_sigma", "range_sigma_growth", "lateral_sigma", "bearing_sigma")
LEVELS = MOTION_LEVELS + SIGHTING_LEVELS

# Even the smallest move has the noise of this much travel, so that no factor is rigid.
LEAST_TRAVEL_M = 0.005
# Turning on the spot scrubs the wheels as much as this much travel for each radian.
TURN_TRAVEL_M = 0.2
# Odometry that has not made a keyframe in this long is truly at rest.
LONGEST_CREEP_S = 10.0
# A bias that is not known yet is covered by the noise that matches it over this much motion.
BIAS_TRAVEL_M = 5.0
BIAS_TURN_RAD = 1.0
# In sigmas of one sighting: where the robust loss starts to discount it.
LOSS_SCALE = 2.5
# The same in the graph, where a run of wrong matches would otherwise turn all the map after it.
FACTOR_LOSS_SCALE = 1.5


def _extents(x: float, y: float, turn: float, seconds: float) -> tuple[float, float, float]:
    """The travel, the turn and the time that noise grows with."""
    travel = math.hypot(x, y) + TURN_TRAVEL_M * abs(turn) + LEAST_TRAVEL_M
    return travel, abs(turn), min(seconds, LONGEST_CREEP_S)


def motion_terms(motions: Floats) -> Floats:
    """For rows of x, y, turn and seconds: the factors of the levels in each axis's variance."""
    travel, turn, seconds = np.reshape([_extents(*row) for row in motions.tolist()], (-1, 3)).T
    terms = np.zeros((len(motions), 3, len(MOTION_LEVELS)))
    terms[:, 0, 0] = terms[:, 1, 0] = terms[:, 2, 1] = travel
    terms[:, 2, 2] = turn
    terms[:, 0, 3] = terms[:, 1, 3] = seconds
    return terms


def sighting_terms(rays: Floats) -> tuple[Floats, Floats]:
    """Each ray's axes, along and across it, and the factors of the four levels on each axis."""
    squares = (rays * rays).sum(axis=1)
    axes = np.empty((len(rays), 2, 2))
    axes[:, 0] = rays / np.sqrt(squares)[:, None]
    axes[:, 1, 0], axes[:, 1, 1] = -axes[:, 0, 1], axes[:, 0, 0]
    terms = np.zeros((len(rays), 2, 4))
    terms[:, 0, 0] = terms[:, 1, 2] = 1
    terms[:, 0, 1] = terms[:, 1, 3] = squares
    return axes, terms


def lengthen(points: Floats, sensors: Floats, offsets: Floats | float) -> Floats:
    """Sightings with an offset on their ranges."""
    rays = points - sensors
    return np.asarray(points + rays * np.maximum(offsets / np.hypot(*rays.T), -0.5)[:, None])


class NoiseModel:
    def __init__(self, config: Config) -> None:
        self.biases: Floats = np.array([getattr(config, name) for name in BIASES])
        self.bias_variances: Floats = np.zeros(len(BIASES))
        self.levels: Floats = np.array([getattr(config, name) for name in LEVELS]) ** 2
        self.correlated_steps = config.correlated_steps

    def as_settings(self) -> dict[str, float]:
        values = [*self.biases, *np.sqrt(self.levels), self.correlated_steps]
        names = (*BIASES, *LEVELS, "correlated_steps")
        return {name: float(f"{value:.5g}") for name, value in zip(names, values, strict=True)}

    def correct(self, motion: se2.Pose) -> se2.Pose:
        """The true motion, from the odometry's."""
        scale, turn_scale, drift, crab = self.biases.tolist()[:4]
        x, y, turn = motion
        true_turn = turn_scale * turn + drift * x
        angle = crab + (true_turn - turn) / 2
        cos, sin = scale * math.cos(angle), scale * math.sin(angle)
        return cos * x - sin * y, sin * x + cos * y, true_turn

    def correct_all(self, motions: Floats) -> Floats:
        return np.array([self.correct(motion) for motion in motions[:, :3].tolist()]).reshape(-1, 3)

    @property
    def trunk_range_offset(self) -> float:
        return float(self.biases[4])

    def step_sigmas(
        self, motion: Sequence[float], seconds: float, *, biases: bool = True
    ) -> se2.Pose:
        """Of a motion's x, y and turn; with `biases`, widened for what is not known of those."""
        position, heading, turning, creep = self.levels.tolist()[:4]
        if biases:
            scale, turn_scale, drift, crab = self.bias_variances.tolist()[:4]
            position += BIAS_TRAVEL_M * max(scale, crab)
            heading += BIAS_TRAVEL_M * drift
            turning += BIAS_TURN_RAD * turn_scale
        travel, turn, seconds = _extents(motion[0], motion[1], motion[2], seconds)
        sigma = math.sqrt(position * travel + creep * seconds)
        return sigma, sigma, math.sqrt(heading * travel + turning * turn)

    def motion_sigmas(self, motions: Floats) -> Floats:
        return np.reshape([self.step_sigmas(row, row[3]) for row in motions.tolist()], (-1, 3))

    def weigh(self, sightings: Sightings) -> None:
        sightings.weigh(self.levels.tolist()[4:], self.widening)

    def sighting_whiteners(self, rays: Floats) -> Floats:
        return ray_whiteners(rays, self.levels.tolist()[4:], self.widening)

    def sighting_variance(self, distance: float) -> float:
        """The mean over both axes."""
        return float(self.levels[4:] @ (1, distance**2, 1, distance**2)) / 2

    @property
    def widening(self) -> float:
        """A factor's sigmas over those of one step's error, since successive errors are alike."""
        return math.sqrt(self.correlated_steps)

    @property
    def loss_scale(self) -> float:
        return LOSS_SCALE / self.widening

    def loss_scale_of(self, count: int) -> float:
        """For a factor that folds so many sightings, whose shared error does not average out."""
        return FACTOR_LOSS_SCALE * math.sqrt(min(count / self.correlated_steps, 1.0))
