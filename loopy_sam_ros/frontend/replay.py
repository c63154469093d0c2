"""Feeding a finished graph to an engine one pose at a time, as a robot would have."""

from __future__ import annotations

import heapq
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.config import Config
from loopy_sam_ros.engines import make_engine
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.graph.noise import ANCHOR


class _Edge(NamedTuple):
    kind: Factor
    first: int
    second: int
    measurement: list[float]
    whitener: list[float]


class GraphReplay:
    """Poses arrive by index; one with no edge to an earlier pose waits until it has one."""

    def __init__(self, source: FactorGraph, config: Config) -> None:
        self._source = source
        self._edges = _edges_by_pose(source)
        self.order = _arrival_order(self._edges)
        self.engine = make_engine(FactorGraph(), config)
        self._index: dict[int, int] = {}  # from the source's variables to the engine's

    def __len__(self) -> int:
        return len(self.order)

    def steps(self) -> Iterator[tuple[se2.Pose, float]]:
        """Each pose as known at its step, and the seconds that the step took."""
        for pose in self.order:
            start = time.perf_counter()
            self._add_pose(pose)
            self.engine.update()
            estimate = se2.as_pose(self.engine.value(self._index[pose]))
            yield estimate, time.perf_counter() - start

    def _add_pose(self, pose: int) -> None:
        graph, index = self.engine.graph, self._index
        if index:
            guess = self._guess_pose(pose)
            index[pose] = graph.add_variable(Variable.POSE, guess)
        else:
            guess = se2.as_pose(self._source.value(pose))
            index[pose] = graph.add_variable(Variable.POSE, guess)
            graph.add_factor(Factor.POSE_PRIOR, index[pose], -1, guess, ANCHOR)
        for kind, first, second, measurement, whitener in self._edges[pose]:
            if kind is Factor.BETWEEN:
                if first not in index or second not in index:
                    continue
            elif second not in index:
                x, y = measurement
                if kind is Factor.RANGE_BEARING:
                    x, y = x * np.cos(y), x * np.sin(y)
                point = se2.compose(guess, (x, y, 0.0))[:2]
                index[second] = graph.add_variable(Variable.POINT, point)
            graph.add_factor(kind, index[first], index[second], measurement, whitener)

    def _guess_pose(self, pose: int) -> se2.Pose:
        """From the latest known pose that it has an edge to, which is usually the odometry."""
        latest, step = -1, se2.IDENTITY
        for kind, first, second, measurement, _ in self._edges[pose]:
            other = self._index.get(first + second - pose, -1)
            if kind is Factor.BETWEEN and other > latest:
                latest, step = other, se2.as_pose(measurement)
                if first == pose:
                    step = se2.inverse(step)
        return se2.compose(se2.as_pose(self.engine.value(latest)), step)

    def finish(self) -> None:
        """Write the engine's estimate into the source graph."""
        graph = self.engine.estimate()
        for kind in (Variable.POSE, Variable.POINT):
            known = [v for v in self._source.variables(kind).tolist() if v in self._index]
            self._source.set_values(known, graph.values([self._index[v] for v in known]))

    def covariances(self, points: Ints) -> Floats:
        """Of these points of the source graph. NaN for one that no pose saw."""
        indices = np.array([self._index.get(point, -1) for point in points.tolist()], dtype=int)
        covariances = np.full((len(points), 2, 2), np.nan)
        covariances[indices >= 0] = self.engine.marginals(indices[indices >= 0].tolist())
        return covariances


def _edges_by_pose(graph: FactorGraph) -> dict[int, list[_Edge]]:
    edges: dict[int, list[_Edge]] = {pose: [] for pose in graph.variables(Variable.POSE).tolist()}
    for kind in (Factor.BETWEEN, Factor.XY, Factor.RANGE_BEARING):
        table = graph.factors(kind)
        whiteners = table.whiteners.reshape(-1, table.whiteners.shape[1] ** 2)
        columns = (table.first, table.second, table.measurements, whiteners)
        for row in zip(*(column.tolist() for column in columns), strict=True):
            edge = _Edge(kind, *row)
            edges[edge.first].append(edge)
            if kind is Factor.BETWEEN:
                edges[edge.second].append(edge)
    return edges


def _arrival_order(edges: dict[int, list[_Edge]]) -> list[int]:
    if not edges:
        raise InputError("the graph has no 2D poses; give a graph with at least one")
    order, reachable = [], [min(edges)]
    seen = set(reachable)
    while reachable:
        pose = heapq.heappop(reachable)
        order.append(pose)
        for kind, first, second, _, _ in edges[pose]:
            if kind is Factor.BETWEEN and (other := first + second - pose) not in seen:
                seen.add(other)
                heapq.heappush(reachable, other)
    if len(order) < len(edges):
        raise InputError(
            f"{len(edges) - len(order)} of {len(edges)} poses have no chain of pose edges to the "
            "first pose; add the missing edges, or split the graph"
        )
    return order
