"""From a robot's own estimate to the fleet's. What is published bends; the graph never does."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, replace
from operator import add, sub
from typing import Any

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


def _turned_positive_part(xx: float, xy: float, yy: float, yaw: float) -> tuple[float, ...]:
    """The same for one 2 x 2 matrix, which is then turned."""
    mean, half = (xx + yy) / 2, complex((xx - yy) / 2, xy)
    larger, smaller = max(mean + abs(half), 0.0), max(mean - abs(half), 0.0)
    mean, half = (
        (larger + smaller) / 2,
        cmath.rect((larger - smaller) / 2, cmath.phase(half) + 2 * yaw),
    )
    return mean + half.real, half.imag, mean - half.real


def _carried(covariance: list[float], dx: float, dy: float) -> tuple[float, ...]:
    """`se2.carry_covariance`, on flat numbers."""
    xx, xy, xt, _, yy, yt, _, _, tt = covariance
    new_xt, new_yt = xt - dy * tt, yt + dx * tt
    xy += dx * xt - dy * new_yt
    return (
        xx - dy * (xt + new_xt),
        xy,
        new_xt,
        xy,
        yy + dx * (yt + new_yt),
        new_yt,
        new_xt,
        new_yt,
        tt,
    )


def _at(points: Floats, pose: Floats, covariance: Floats) -> Floats:
    """The covariances of points that hang from a pose."""
    levers = rigid_modes(points, pose[:2]).reshape(-1, 2, 3)
    return np.asarray(levers @ covariance @ levers.transpose(0, 2, 1))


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
        self._anchor: tuple[Any, ...] = (-1,)  # the latest step's keyframe, and its rows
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

    def step(self, step: Step) -> None:
        """Moves it in place. This runs at every step, so it keeps to plain numbers."""
        keyframe = min(step.keyframe, self.newest)
        own = se2.as_pose(se3.from_above(live_values(self.mapper, [keyframe]))[0].tolist())
        if keyframe != self._anchor[0]:
            tables = self.values, self.covariances, self.own_covariances
            self._anchor = keyframe, *(each[keyframe].ravel().tolist() for each in tables)
        _, pose, fleet, alone = self._anchor
        self.motion = motion = se2.compose(se2.as_pose(pose), se2.inverse(own))
        before = _carried(alone, step.pose[0] - own[0], step.pose[1] - own[1])
        step.pose = se2.compose(motion, step.pose)
        # The fleet's covariance at the keyframe, and whatever of its own the step has beyond that.
        xx, xy, _, _, yy, _, _, _, tt = map(sub, step.covariance.ravel().tolist(), before)
        xx, xy, yy = _turned_positive_part(xx, xy, yy, motion[2])
        rest = xx, xy, 0.0, xy, yy, 0.0, 0.0, 0.0, max(tt, 0.0)
        after = _carried(fleet, step.pose[0] - pose[0], step.pose[1] - pose[1])
        step.covariance = np.array(list(map(add, after, rest))).reshape(3, 3)
        step.map_from_odom, step.datum = se2.compose(motion, step.map_from_odom), self.datum
        step.sensor = se2.compose(motion, (*step.sensor, 0.0))[:2]
        step.sightings = se2.transform_points(motion, step.sightings)
        step.spatial = step.spatial and self._spatial(step.spatial, step.covariance)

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
        before = _at(own.positions, keyframes[0], self.own_covariances[self.newest])
        after = _at(positions, self.values[self.newest], self.covariances[self.newest])
        is_known = own.variables < self.newest
        known = own.variables[is_known]
        positions[is_known] = self.values[known, :2]
        before[is_known] = self.own_covariances[known, :2, :2]
        after[is_known] = self.covariances[known, :2, :2]
        covariances = after + turn @ _positive_part(own.covariances - before) @ turn.T
        return replace(
            own,
            positions=positions,
            covariances=covariances,
            heights=None if own.heights is None else own.heights + self.lift,
            leans=None if own.leans is None else own.leans @ turn.T,
        )
