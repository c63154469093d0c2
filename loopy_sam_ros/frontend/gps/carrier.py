"""The map that carries the GPS antenna, as the fusion of fixes needs it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.engines.bounded.engine import BoundedEngine
from loopy_sam_ros.frontend.keyframes import Keyframes
from loopy_sam_ros.frontend.sensors.kinds.fix import FixMeasurement
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Variable

Lever = tuple[float, float, float]  # the antenna on a keyframe
Numbers = tuple[float, ...]
Fixes = Sequence[tuple[int, Lever, float]]  # keyframe, lever and altitude


class Carrier(Protocol):
    kind: Factor
    graph: FactorGraph

    @property
    def newest(self) -> int: ...

    def lever(self, measured: FixMeasurement) -> Lever:
        """On the newest keyframe."""

    def antenna(self, keyframe: int, lever: Lever) -> tuple[Sequence[float], Floats]:
        """Its x and y, and their covariance."""

    def antennas(self, keyframes: list[int], levers: list[Lever]) -> Floats: ...

    def row(
        self, place: Numbers, altitude: float, lever: Lever, whitener: Numbers, /
    ) -> tuple[Numbers, Numbers]:
        """A factor's measurement and whitener, from those of east and north."""

    def refresh(self, keyframe: int) -> None:
        """Bring its value in the graph up to date."""

    def move(self, motion: se2.Pose, fixes: Fixes, /) -> None:
        """Move the whole map onto these fixes, and let them place it from now on."""


class PlanarCarrier:
    kind = Factor.POSITION

    def __init__(self, engine: BoundedEngine, keyframes: Keyframes) -> None:
        self._engine, self._keyframes, self.graph = engine, keyframes, engine.graph

    @property
    def newest(self) -> int:
        return self._keyframes.newest

    def lever(self, measured: FixMeasurement) -> Lever:
        return se2.compose(self._keyframes.motion_to(measured.odom_from_base), measured.antenna)

    def antenna(self, keyframe: int, lever: Lever) -> tuple[Sequence[float], Floats]:
        pose = se2.as_pose(self._engine.value(keyframe))
        x, y, _ = se2.compose(pose, lever)
        jacobian = se2.lever_jacobian(x - pose[0], y - pose[1])[:2]
        return (x, y), jacobian @ self._engine.marginal(keyframe) @ jacobian.T

    def antennas(self, keyframes: list[int], levers: list[Lever]) -> Floats:
        return se2.compose_all(self._engine.values(keyframes), np.array(levers))[:, :2]

    def row(
        self, place: Numbers, _altitude: float, lever: Lever, whitener: Numbers, /
    ) -> tuple[Numbers, Numbers]:
        return (*place, *lever[:2]), whitener

    def refresh(self, keyframe: int) -> None:
        self._engine.value(keyframe)

    def move(self, motion: se2.Pose, _fixes: Fixes, /) -> None:
        graph = self._engine.estimate()
        poses, landmarks = graph.variables(Variable.POSE), graph.variables(Variable.POINT)
        graph.set_values(poses, se2.compose_all(np.array(motion), graph.values(poses)))
        graph.set_values(landmarks, se2.transform_points(motion, graph.values(landmarks)))
        self._keyframes.release_anchor()
