"""The chain of poses in the graph, and the odometry factors between them."""

from __future__ import annotations

import math
from array import array

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.config import Config
from loopy_sam_ros.engines.protocol import Engine
from loopy_sam_ros.frontend.association import Prediction
from loopy_sam_ros.frontend.intake import Moment
from loopy_sam_ros.frontend.noise_model import NoiseModel
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.graph.noise import ANCHOR

# Odometry that changes less than this is at rest, whatever the settings say.
AT_REST = 1e-6


class Keyframes:
    def __init__(self, config: Config, engine: Engine, noise: NoiseModel) -> None:
        self._config, self._engine, self._noise = config, engine, noise
        self.variables = array("i")
        self.stamps = array("d")
        self._odom_from_newest = se2.IDENTITY

    @property
    def newest(self) -> int:
        return self.variables[-1] if self.variables else -1

    def motion_to(self, moment: Moment) -> se2.Pose:
        """From the newest keyframe, by odometry."""
        return se2.between(self._odom_from_newest, moment.odom_from_base)

    def is_due(self, moment: Moment) -> bool:
        x, y, turn = self.motion_to(moment)
        return (
            not self.variables
            or math.hypot(x, y) >= max(self._config.minimum_travel_distance, AT_REST)
            or abs(turn) >= max(self._config.minimum_travel_heading, AT_REST)
        )

    def predict(self, moment: Moment) -> Prediction:
        if not self.variables:  # the map starts out equal to the odometry's frame
            return Prediction(-1, se2.IDENTITY, np.zeros(3), moment.odom_from_base)
        motion = self.motion_to(moment)
        pose = se2.compose(se2.as_pose(self._engine.value(self.newest)), motion)
        return Prediction(self.newest, motion, self._noise.motion_sigmas(motion), pose)

    def add(self, moment: Moment, prediction: Prediction) -> int:
        graph = self._engine.graph
        keyframe = graph.add_variable(Variable.POSE, prediction.pose)
        if prediction.previous < 0:
            graph.add_factor(Factor.POSE_PRIOR, keyframe, -1, prediction.pose, ANCHOR)
        else:
            x, y, yaw = prediction.motion_sigmas.tolist()
            whitener = (1 / x, 0.0, 0.0, 0.0, 1 / y, 0.0, 0.0, 0.0, 1 / yaw)
            graph.add_factor(
                Factor.BETWEEN, prediction.previous, keyframe, prediction.motion, whitener
            )
        self.variables.append(keyframe)
        self.stamps.append(moment.stamp)
        self._odom_from_newest = moment.odom_from_base
        return keyframe

    def carry_covariance(self, covariance: Floats, yaw: float, motion: se2.Pose) -> Floats:
        """A keyframe's covariance, carried along the odometry since."""
        dx, dy, _ = se2.compose((0.0, 0.0, yaw), motion)
        jacobian = np.array([[1, 0, -dy], [0, 1, dx], [0, 0, 1]])
        carried: Floats = jacobian @ covariance @ jacobian.T
        return carried + np.diag(self._noise.motion_sigmas(motion) ** 2)
