"""Feeding a finished graph to an engine one pose at a time, as a robot would have."""

from __future__ import annotations

import heapq
import math
import time
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.config import Config
from loopy_sam_ros.engines.exact import make_engine
from loopy_sam_ros.engines.tether import Tether
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.geometry import rigid, se2
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.graph.noise import ANCHOR, ANCHOR_3D

# Keeps a pose with no pose edge to an earlier one solvable, until landmarks place it.
_LOOSE = (1e-2, 0.0, 0.0, 0.0, 1e-2, 0.0, 0.0, 0.0, 1e-2)
_LANDMARKS_TO_PLACE = 10
_POSE_EDGES = Factor.BETWEEN, Factor.BETWEEN_3D


class _Edge(NamedTuple):
    kind: Factor
    first: int
    second: int
    measurement: list[float]
    whitener: list[float]

    def step_from(self, pose: int) -> se2.Pose:
        """A pose edge's other end, as seen from this one."""
        step = se2.as_pose(self.measurement)
        return step if pose == self.first else se2.inverse(step)

    def reached_from(self, pose: int, value: Sequence[float]) -> tuple[float, ...]:
        """The value of a pose edge's other end, if this one has that value."""
        if self.kind is Factor.BETWEEN:
            return se2.compose(se2.as_pose(value), self.step_from(pose))
        step = rigid.from_numbers(self.measurement)
        step = step if pose == self.first else rigid.inverse(step)
        return rigid.numbers_of(rigid.compose(rigid.from_numbers(value), step))

    def point_from(self, pose: se2.Pose) -> tuple[float, float]:
        """Where a sighting from this pose puts its landmark."""
        x, y = self.measurement
        if self.kind is Factor.RANGE_BEARING:
            x, y = x * math.cos(y), x * math.sin(y)
        return se2.compose(pose, (x, y, 0.0))[:2]


class GraphReplay:
    """Poses arrive by index; one with no edge to an earlier pose waits until it has one.

    Parts of the graph that nothing joins come one after another, each held at its first pose.
    """

    def __init__(self, source: FactorGraph, config: Config) -> None:
        self._source = source
        is_spatial = len(source.variables(Variable.POSE_3D)) > 0
        self.kind = Variable.POSE_3D if is_spatial else Variable.POSE
        self._edges = _edges_by_pose(source, self.kind)
        self.parts = _parts(self._edges)  # the poses of each, in order of arrival
        self.order = [pose for part in self.parts for pose in part]
        self._anchors = {part[0] for part in self.parts}
        self.engine = make_engine(FactorGraph(), config, is_spatial=is_spatial)
        # Wildfire explores by messages alone, and the tether's checks would undo that.
        self._tether = Tether(self.engine) if config.engine == "qr" else None
        self._index: dict[int, int] = {}  # from the source's variables to the engine's

    def __len__(self) -> int:
        return len(self.order)

    def steps(self) -> Iterator[tuple[tuple[float, ...], float]]:
        """Each pose as known at its step, and the seconds that the step took."""
        for pose in self.order:
            start = time.perf_counter()
            self._add_pose(pose)
            self.engine.update()
            if self._tether and self._tether.update(self._index[pose]):
                self.engine.update()
            if self.kind is Variable.POSE_3D and pose == self.order[-1]:
                self.engine.estimate()  # turns in space leave more error than the sweeps notice
                self.engine.restart()
            estimate = self.engine.value(self._index[pose])
            yield estimate, time.perf_counter() - start

    def _add_pose(self, pose: int) -> None:
        graph, index = self.engine.graph, self._index
        guess, prior = self._guess_pose(pose), tuple[float, ...]()
        is_planar = self.kind is Variable.POSE
        if pose in self._anchors:
            guess, prior = self._source.value(pose), ANCHOR if is_planar else ANCHOR_3D
        elif guess is None:
            guess, prior = self._place_by_landmarks(pose), _LOOSE
        index[pose] = graph.add_variable(self.kind, guess)
        if prior:
            anchor = Factor.POSE_PRIOR if is_planar else Factor.POSE_PRIOR_3D
            graph.add_factor(anchor, index[pose], -1, guess, prior)
        for edge in self._edges[pose]:
            kind, first, second, measurement, whitener = edge
            if kind in _POSE_EDGES:
                if first not in index or second not in index:
                    continue
            elif second not in index:
                index[second] = graph.add_variable(
                    Variable.POINT, edge.point_from(se2.as_pose(guess))
                )
            graph.add_factor(kind, index[first], index[second], measurement, whitener)

    def _guess_pose(self, pose: int) -> tuple[float, ...] | None:
        """From the latest known pose that it has an edge to, which is usually the odometry."""
        latest, best = -1, None
        for edge in self._edges[pose]:
            other = edge.first + edge.second - pose
            if edge.kind in _POSE_EDGES and self._index.get(other, -1) > latest:
                latest, best = self._index[other], edge
        return best and best.reached_from(
            best.first + best.second - pose, self.engine.value(latest)
        )

    def _place_by_landmarks(self, start: int) -> se2.Pose:
        """Dead-reckon from this pose, and fit the first known landmarks seen to the map."""
        reckoned, waiting = {start: se2.IDENTITY}, deque([start])
        seen: dict[int, complex] = {}
        while waiting and len(seen) < _LANDMARKS_TO_PLACE:
            pose = waiting.popleft()
            for edge in self._edges[pose]:
                other = edge.first + edge.second - pose
                if edge.kind is Factor.BETWEEN and other not in reckoned:
                    reckoned[other] = se2.compose(reckoned[pose], edge.step_from(pose))
                    waiting.append(other)
                elif edge.kind is not Factor.BETWEEN and other in self._index:
                    seen.setdefault(self._index[other], complex(*edge.point_from(reckoned[pose])))
        local = np.array(list(seen.values()))
        mapped = self.engine.values(list(seen)) @ np.array([1, 1j])
        turn = np.vdot(local - local.mean(), mapped - mapped.mean())
        yaw = float(np.angle(turn)) if len(seen) > 1 else self._source.value(start)[2]
        origin = mapped.mean() - np.exp(1j * yaw) * local.mean()
        return origin.real, origin.imag, yaw

    def finish(self) -> None:
        """Write the engine's estimate into the source graph."""
        graph = self.engine.estimate()
        for kind in (self.kind, Variable.POINT):
            known = [v for v in self._source.variables(kind).tolist() if v in self._index]
            self._source.set_values(known, graph.values([self._index[v] for v in known]))

    def covariances(self, points: Ints) -> Floats:
        """Of these points of the source graph. NaN for one that no pose saw."""
        indices = np.array([self._index.get(point, -1) for point in points.tolist()], dtype=int)
        covariances = np.full((len(points), 2, 2), np.nan)
        covariances[indices >= 0] = self.engine.marginals(indices[indices >= 0].tolist())
        return covariances


def solve_by_replay(graph: FactorGraph) -> None:
    """Loops closed one at a time avoid local minima that a guess for the whole graph falls into."""
    replay = GraphReplay(graph, Config())
    deque(replay.steps(), maxlen=0)
    replay.finish()


def _edges_by_pose(graph: FactorGraph, poses: Variable) -> dict[int, list[_Edge]]:
    edges: dict[int, list[_Edge]] = {pose: [] for pose in graph.variables(poses).tolist()}
    for kind in (*_POSE_EDGES, Factor.XY, Factor.RANGE_BEARING):
        table = graph.factors(kind)
        whiteners = table.whiteners.reshape(-1, table.whiteners.shape[1] ** 2)
        columns = (table.first, table.second, table.measurements, whiteners)
        for row in zip(*(column.tolist() for column in columns), strict=True):
            edge = _Edge(kind, *row)
            edges[edge.first].append(edge)
            if kind in _POSE_EDGES:
                edges[edge.second].append(edge)
    return edges


def _parts(edges: dict[int, list[_Edge]]) -> list[list[int]]:
    if not edges:
        raise InputError("the graph has no poses; give a graph with at least one")
    observers: defaultdict[int, list[int]] = defaultdict(list)
    for pose, own in edges.items():
        for edge in own:
            if edge.kind not in _POSE_EDGES:
                observers[edge.second].append(pose)
    placed: set[int] = set()
    return [_part(pose, edges, observers, placed) for pose in edges if pose not in placed]


def _part(
    start: int, edges: dict[int, list[_Edge]], observers: dict[int, list[int]], placed: set[int]
) -> list[int]:
    """The poses joined to `start`, in order of arrival. It uses up their landmarks' observers."""
    order = []
    reachable = [(False, start)]  # those that only share a landmark wait for all the others
    while reachable:
        pose = heapq.heappop(reachable)[1]
        if pose in placed:
            continue
        placed.add(pose)
        order.append(pose)
        for kind, first, second, _, _ in edges[pose]:
            if kind in _POSE_EDGES:
                heapq.heappush(reachable, (False, first + second - pose))
            else:
                for other in observers.pop(second, ()):
                    heapq.heappush(reachable, (True, other))
    return order
