"""The poses in the graph of a 3D map, and the points that hang from each."""

from __future__ import annotations

from array import array
from collections.abc import Sequence

import numpy as np

from loopy_sam_ros.arrays import Flags, Floats, Ints
from loopy_sam_ros.engines.exact.protocol import Engine
from loopy_sam_ros.geometry import matrices, se3
from loopy_sam_ros.graph.kinds import Factor, Loss, Variable
from loopy_sam_ros.graph.noise import from_covariance

UNIT_M = 0.004  # of the stored points
# So much travel is put between two drives, so that no submap holds both.
BETWEEN_DRIVES_M = 1000.0
# The first pose holds the map's place and heading, as well as the first sweeps can be laid together
# while the local map is thin. It is also taken to be about level.
ANCHOR = np.diag([1 / 0.007] * 3 + [0.0, 0.0, 2 / 0.0012])
FIRST_TILT_SIGMA = 0.1
LOSS_SCALE = 3.0
_HALF_ANGLES = np.array([1.0, 1.0, 1.0, 2.0, 2.0, 2.0])


def carried(covariance: Floats, lever: Floats) -> Floats:
    """A twist's covariance, as it shows this far from its centre."""
    jacobian = np.eye(6)
    jacobian[:3, 3:] = -matrices.cross_matrix(lever)
    return np.asarray(jacobian @ covariance @ jacobian.T)


def turned(covariance: Floats, pose: Floats) -> Floats:
    axes = matrices.both_halves(pose)
    return np.asarray(axes @ covariance @ axes.T)


def motion_whitener(covariance: Floats) -> Floats:
    return np.asarray(from_covariance(covariance) * _HALF_ANGLES)


class SpatialKeyframes:
    """They are counted by row. Their variables in the graph rise with their rows."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.variables, self.stamps, self.travels = array("i"), array("d"), array("d")
        self.cloud_rows = array("i")
        self.clouds: list[Ints] = []  # in the keyframe's frame
        self.inherited = 0

    def __len__(self) -> int:
        return len(self.variables)

    def pose(self, row: int) -> Floats:
        return matrices.from_numbers(self._engine.value(self.variables[row]))

    def covariance(self, row: int) -> Floats:
        """On the map's axes."""
        axes = np.eye(6)
        axes[3:, 3:] = self.pose(row)[:3, :3]
        return np.asarray(axes @ self._engine.marginal(self.variables[row]) @ axes.T)

    def path(self) -> tuple[Floats, Floats]:
        return np.array(self.stamps), self._engine.values(list(self.variables)).reshape(-1, 7)

    def starts(self) -> Flags:
        return np.diff(self.travels, prepend=-np.inf) >= BETWEEN_DRIVES_M

    def append(self, pose: Floats, stamp: float, travel: float) -> int:
        """`travel` is since the one before. The first is anchored; the others need a `link`."""
        graph, value = self._engine.graph, matrices.numbers_of(pose)
        self.variables.append(graph.add_variable(Variable.POSE_3D, value))
        self.stamps.append(stamp)
        self.travels.append(travel + sum(self.travels[-1:]))
        if len(self) == 1:
            graph.add_factor(
                Factor.POSE_PRIOR_3D, self.variables[0], -1, value, ANCHOR.ravel().tolist()
            )
            self.add_up(0, pose[2, :3], FIRST_TILT_SIGMA)
        return len(self) - 1

    def keep_heading(self) -> None:
        """Finding the first pose's roll and pitch has turned it a little. Restart after this."""
        graph, pose = self._engine.estimate(), self.pose(0)
        anchor = graph.factors(Factor.POSE_PRIOR_3D)
        wanted = matrices.planar(matrices.from_numbers(anchor.measurements[0].tolist()))[2]
        turn = matrices.from_planar((0.0, 0.0, wanted - matrices.planar(pose)[2]))
        pose[:3, :3] = turn[:3, :3] @ pose[:3, :3]
        graph.rewrite_factors(anchor.indices, [matrices.numbers_of(pose)], [ANCHOR])

    def link(
        self, first: int, second: int, motion: Floats, covariance: Floats, loss: Loss = Loss.NONE
    ) -> int:
        """The covariance is on the second's own axes."""
        whitener = motion_whitener(covariance).ravel().tolist()
        ends, measured = (
            (self.variables[first], self.variables[second]),
            matrices.numbers_of(motion),
        )
        return self._engine.graph.add_factor(
            Factor.BETWEEN_3D, *ends, measured, whitener, loss, LOSS_SCALE
        )

    def add_up(self, row: int, direction: Floats, sigma: float) -> int:
        unit, whitener = (
            (direction / np.linalg.norm(direction)).tolist(),
            [1 / sigma, 0, 0, 1 / sigma],
        )
        graph = self._engine.graph
        return graph.add_factor(
            Factor.UP, self.variables[row], -1, unit, whitener, Loss.HUBER, LOSS_SCALE
        )

    def add_cloud(self, row: int, points: Floats) -> None:
        self.cloud_rows.append(row)
        self.clouds.append(np.rint(points / UNIT_M).clip(-32767, 32767).astype(np.int16))

    def points(self, clouds: Sequence[int], poses: Floats | None = None) -> Floats:
        """In the map. With the poses of `path`, this does not touch the engine."""
        parts: list[Floats] = [np.empty((0, 3))]
        for cloud in clouds:
            row = self.cloud_rows[cloud]
            pose = self.pose(row) if poses is None else matrices.from_numbers(poses[row].tolist())
            parts.append(matrices.apply(pose, UNIT_M * self.clouds[cloud]))
        return np.vstack(parts)

    def smooth(self, variables: Ints, keyframe_from_base: Floats) -> Floats:
        """Poses between keyframes, each with its share of the shift up to the next."""
        poses, links = self.path()[1], self._engine.estimate().factors(Factor.BETWEEN_3D)
        first, second = np.searchsorted(self.variables, [links.first, links.second])
        is_driven = (second == first + 1) & ~self.starts()[second]
        motions, errors = np.zeros((2, len(poses), 3))
        if is_driven.any():
            rows, measured = first[is_driven], links.measurements[is_driven]
            motions[rows] = measured[:, :3]
            errors[rows] = (poses[rows + 1] - se3.compose_all(poses[rows], measured))[:, :3]
        rows = np.searchsorted(self.variables, variables)
        along = (keyframe_from_base[:, :3] * motions[rows]).sum(axis=1)
        shares = (along / (np.square(motions[rows]).sum(axis=1) + 1e-4)).clip(0, 1)
        smoothed = se3.compose_all(poses[rows], keyframe_from_base)
        smoothed[:, :3] += shares[:, None] * errors[rows]
        return smoothed
