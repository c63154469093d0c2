"""The GPS antenna on a 3D map. Fixes give heights too."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.engines.exact.protocol import Engine
from loopy_sam_ros.frontend.gps.carrier import Fixes, Lever, Numbers
from loopy_sam_ros.frontend.lidar.keyframes import SpatialKeyframes, carried
from loopy_sam_ros.frontend.sensors.kinds.fix import FixMeasurement
from loopy_sam_ros.geometry import matrices, se2, se3
from loopy_sam_ros.graph.kinds import Factor, Variable

HEIGHT_WIDENING = 2.5  # a receiver's height is this much worse than its place
LOOSE_M, LOOSE_RAD = 300.0, 3.0


def _is_height(altitude: float) -> bool:
    """A driver with none says NaN or zero."""
    return 0 < abs(altitude) < 1e5


class SpatialCarrier:
    kind = Factor.POSITION_3D

    def __init__(self, engine: Engine, keyframes: SpatialKeyframes) -> None:
        self._engine, self._keyframes, self.graph = engine, keyframes, engine.graph
        self.altitude = math.nan  # of z = 0
        self.keyframe_from_odom: Floats = np.eye(4)
        self.recent: deque[tuple[float, Floats]] = deque(maxlen=100)  # the base in the odometry

    @property
    def newest(self) -> int:
        return self._keyframes.variables[-1]

    def base_at(self, stamp: float) -> Floats:
        stamps = [each for each, _ in self.recent]
        at = float(np.interp(stamp, stamps, range(len(stamps))))
        before, after = self.recent[int(at)][1], self.recent[math.ceil(at)][1]
        return np.asarray(before + at % 1 * (after - before))

    def lever(self, measured: FixMeasurement) -> Lever:
        own = np.array([*measured.antenna[:2], measured.mount.height if measured.mount else 0.0])
        x, y, z = matrices.apply(
            self.keyframe_from_odom @ self.base_at(measured.stamp), own
        ).tolist()
        return x, y, z

    def antenna(self, keyframe: int, lever: Lever) -> tuple[Sequence[float], Floats]:
        row = int(np.searchsorted(self._keyframes.variables, keyframe))
        pose = self._keyframes.pose(row)
        covariance = carried(self._keyframes.covariance(row), pose[:3, :3] @ lever)
        return matrices.apply(pose, np.array(lever))[:2].tolist(), covariance[:2, :2]

    def _places(self, keyframes: list[int], levers: list[Lever]) -> Floats:
        poses = self._engine.values(keyframes)
        return np.asarray(poses[:, :3] + se3.rotations(poses).apply(levers))

    def antennas(self, keyframes: list[int], levers: list[Lever]) -> Floats:
        return self._places(keyframes, levers)[:, :2]

    def row(
        self, place: Numbers, altitude: float, lever: Lever, whitener: Numbers, /
    ) -> tuple[Numbers, Numbers]:
        xx, xy, yx, yy = whitener
        height, weight = altitude - self.altitude, min(xx, yy) / HEIGHT_WIDENING
        if not (_is_height(altitude) and math.isfinite(height)):
            height = weight = 0.0
        return (*place, height, *lever), (xx, xy, 0.0, yx, yy, 0.0, 0.0, 0.0, weight)

    def refresh(self, keyframe: int) -> None:
        self._engine.value(keyframe)

    def move(self, motion: se2.Pose, fixes: Fixes, /) -> None:
        graph, pose = self._engine.estimate(), matrices.from_planar(motion)
        if known := [each for each in fixes if _is_height(each[2])]:
            keyframes, levers, altitudes = map(list, zip(*known, strict=True))
            self.altitude = float(np.median(altitudes - self._places(keyframes, levers)[:, 2]))
        poses, stems = graph.variables(Variable.POSE_3D), graph.variables(Variable.POINT_3D)
        graph.set_values(
            poses, se3.compose_all(np.array(matrices.numbers_of(pose)), graph.values(poses))
        )
        graph.set_values(stems, matrices.apply(pose, graph.values(stems).reshape(-1, 3)))
        anchor = graph.factors(Factor.POSE_PRIOR_3D)
        weights = np.diag([1 / LOOSE_M] * 3 + [0, 0, 1 / LOOSE_RAD])
        if not known:
            weights[2, :3] = 1e3 * matrices.from_numbers(graph.value(int(anchor.first[0])))[2, :3]
        graph.rewrite_factors(anchor.indices, graph.values(anchor.first), [weights])
