"""From a robot's own estimate to the fleet's. What is published bends; the graph never does."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.estimates import Landmarks, Spatial, Step
from loopy_sam_ros.fleet.network.fusion import rigid_modes
from loopy_sam_ros.fleet.network.messages import Frame
from loopy_sam_ros.fleet.network.snapshot import live_values
from loopy_sam_ros.frontend.lidar.mapper import LidarMapper
from loopy_sam_ros.frontend.mapper import Mapper
from loopy_sam_ros.geometry import matrices, se2, se3
from loopy_sam_ros.geometry.geodesy import LocalFrame

_FROM_ABOVE = np.ix_((0, 1, 5), (0, 1, 5))


def _positive_part(blocks: Floats) -> Floats:
    sizes, axes = np.linalg.eigh(blocks)
    return np.asarray((axes * sizes.clip(0)[..., None, :]) @ axes.swapaxes(-1, -2))


@dataclass
class Bend:
    """By variable, as of a snapshot. What is newer hangs from that one's newest keyframe."""

    mapper: Mapper | LidarMapper
    frame: Frame
    newest: int
    values: Floats  # x, y and heading in the fleet's frame
    covariances: Floats
    own_covariances: Floats  # without the fleet, on the own frame's axes
    lift: float  # added to z
    is_foreign: bool  # the frame is another robot's
    motion: se2.Pose = se2.IDENTITY  # the fleet's frame from the own, at the latest step

    def __post_init__(self) -> None:
        latitude, longitude, _ = self.frame.datum
        self.datum = None if math.isnan(latitude) else LocalFrame(latitude, longitude)

    def _motions(self, keyframes: Ints) -> tuple[Floats, Floats]:
        """The fleet's frame from the own at each, and the keyframe's own pose."""
        unique, rows = np.unique(np.minimum(keyframes, self.newest), return_inverse=True)
        own = se3.from_above(live_values(self.mapper, unique.tolist()))
        motions = se2.compose_all(self.values[unique], se2.between_all(own, np.zeros(3)))
        return motions[rows], own[rows]

    def poses(self, keyframes: Ints, poses: Floats) -> Floats:
        """Rows of poses in the plane or in space, each of which hangs from a keyframe."""
        if not len(poses):
            return poses
        motions = self._motions(keyframes)[0]
        if poses.shape[1] == 3:
            return se2.compose_all(motions, poses)
        spatial, halves = np.zeros((len(poses), 7)), motions[:, 2] / 2
        spatial[:, :2], spatial[:, 2] = motions[:, :2], self.lift
        spatial[:, 5], spatial[:, 6] = np.sin(halves), np.cos(halves)
        return se3.compose_all(spatial, poses)

    def matrix(self) -> Floats:
        """`motion`, in space."""
        matrix = matrices.from_planar(self.motion)
        matrix[2, 3] = self.lift
        return matrix

    def _covariance(self, keyframe: int, yaw: float, levers: Floats, own: Floats) -> Floats:
        """Of what hangs from a keyframe by these Jacobians, on the own axes: the fleet's covariance
        there, and whatever of its own the keyframe does not account for."""
        turn = se2.turn_of_pose(yaw)
        axes = turn[: own.shape[-1], : own.shape[-1]]
        rest = _positive_part(
            own - levers @ self.own_covariances[keyframe] @ levers.swapaxes(-1, -2)
        )
        turned = axes @ levers @ turn.T
        return np.asarray(
            turned @ self.covariances[keyframe] @ turned.swapaxes(-1, -2) + axes @ rest @ axes.T
        )

    def step(self, step: Step) -> Step:
        keyframe = min(step.keyframe, self.newest)
        own = se2.as_pose(se3.from_above(live_values(self.mapper, [keyframe]))[0].tolist())
        self.motion = motion = se2.compose(
            se2.as_pose(self.values[keyframe].tolist()), se2.inverse(own)
        )
        lever = se2.lever_jacobian(step.pose[0] - own[0], step.pose[1] - own[1])
        covariance = self._covariance(keyframe, motion[2], lever, step.covariance)
        return replace(
            step,
            pose=se2.compose(motion, step.pose),
            covariance=covariance,
            map_from_odom=se2.compose(motion, step.map_from_odom),
            sensor=se2.compose(motion, (*step.sensor, 0.0))[:2],
            sightings=se2.transform_points(motion, step.sightings),
            datum=self.datum,
            spatial=step.spatial and self._spatial(step.spatial, covariance),
        )

    def _spatial(self, own: Spatial, from_above: Floats) -> Spatial:
        matrix = self.matrix()
        pose, map_from_odom = (
            matrices.numbers_of(matrix @ matrices.from_numbers(each))
            for each in (own.pose, own.map_from_odom)
        )
        axes = matrices.both_halves(matrix)
        covariance = axes @ own.covariance @ axes.T
        covariance[[0, 1, 5]] = covariance[:, [0, 1, 5]] = 0
        covariance[_FROM_ABOVE] = from_above
        return replace(own, pose=pose, covariance=covariance, map_from_odom=map_from_odom)

    def landmarks(self, own: Landmarks) -> Landmarks:
        motions, keyframes = self._motions(np.array([self.newest]))
        motion = se2.as_pose(motions[0].tolist())
        positions, turn = se2.transform_points(motion, own.positions), se2.rotation(motion[2])
        levers = rigid_modes(own.positions, keyframes[0, :2]).reshape(-1, 2, 3)
        covariances = self._covariance(self.newest, motion[2], levers, own.covariances)
        is_known = own.variables < self.newest
        known = own.variables[is_known]
        rest = _positive_part(own.covariances[is_known] - self.own_covariances[known, :2, :2])
        positions[is_known] = self.values[known, :2]
        covariances[is_known] = self.covariances[known, :2, :2] + turn @ rest @ turn.T
        return replace(
            own,
            positions=positions,
            covariances=covariances,
            heights=None if own.heights is None else own.heights + self.lift,
            leans=None if own.leans is None else own.leans @ turn.T,
        )
