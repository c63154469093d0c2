"""GraphSLAM with unknown correspondence: which landmarks are one and the same."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.batch.marginals import Marginals
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Variable

NEIGHBOURS = 8
GATE = 16.0
# A pair merges when being the same is this much likelier than being so close by chance.
LEAST_LOG_ODDS = 3.0
# Pairs are tested this many at a time, since their joint covariance is dense.
CHUNK = 100
SIGHTINGS = (Factor.XY, Factor.RANGE_BEARING)


def _log_density(graph: FactorGraph) -> float:
    """Of distinct landmarks, from the spacing of those that one pose saw together."""
    table = max((graph.factors(kind) for kind in SIGHTINGS), key=lambda each: len(each.first))
    places = graph.values(table.second)
    apart = 10 * (np.ptp(places, axis=0).max() + 1)
    spacings = KDTree(cloud := np.column_stack([places, apart * table.first])).query(cloud, 2)[0][:, 1]
    reach = np.median(np.hypot(*(places - graph.values(table.first)[:, :2]).T))
    spacing = np.median(np.where(spacings < apart, spacings, 2 * reach))
    return -2 * math.log(2 * max(spacing, 1e-6))  # for points at random, the mean spacing is 0.5/√density


def _nearby_pairs(graph: FactorGraph, seen_from: dict[int, set[int]]) -> Ints:
    points = np.array(list(seen_from))
    places = graph.values(points)
    nearest = KDTree(places).query(places, min(NEIGHBOURS + 1, len(points)))[1].reshape(len(points), -1)
    pairs = np.column_stack([points.repeat(nearest.shape[1]), points[nearest.ravel()]])
    pairs = np.unique(np.sort(pairs, axis=1), axis=0)
    return pairs[[seen_from[a].isdisjoint(seen_from[b]) for a, b in pairs.tolist()]]


def log_likelihoods(graph: FactorGraph, marginals: Marginals, pairs: Ints) -> Floats:
    """The log density at zero of each pair's difference; minus infinity beyond the gate."""
    variables, rows = np.unique(pairs, return_inverse=True)
    a, b = rows.reshape(-1, 2).T
    blocks = marginals.joint(variables.tolist()).reshape(len(variables), 2, -1, 2).swapaxes(1, 2)
    differences = blocks[a, a] + blocks[b, b] - blocks[a, b] - blocks[b, a] + 1e-12 * np.eye(2)
    gaps = graph.values(pairs[:, 0]) - graph.values(pairs[:, 1])
    squares = (gaps * np.linalg.solve(differences, gaps[..., None])[..., 0]).sum(axis=1)
    values = -(squares + np.linalg.slogdet(differences)[1]) / 2 - math.log(math.tau)
    return np.where(squares < GATE, values, -np.inf)


class Correspondence:
    def __init__(self, graph: FactorGraph, held: Sequence[int]) -> None:
        self._graph, self._held = graph, held
        self._seen_from: dict[int, set[int]] = {}
        for table in map(graph.factors, SIGHTINGS):
            for pose, point in zip(table.first.tolist(), table.second.tolist(), strict=True):
                self._seen_from.setdefault(point, set()).add(pose)
        for variable in held:
            self._seen_from.pop(variable, None)
        self._least = LEAST_LOG_ODDS + _log_density(graph) if self._seen_from else math.inf

    def merge_batch(self) -> int:
        """Merge the pairs that pass the test at the graph's values. Returns how many."""
        graph = self._graph
        if len(self._seen_from) < 2 or not len(pairs := _nearby_pairs(graph, self._seen_from)):
            return 0
        marginals = Marginals(graph, self._held)
        chunks = np.array_split(pairs, math.ceil(len(pairs) / CHUNK))
        scores = np.concatenate([log_likelihoods(graph, marginals, chunk) for chunk in chunks])
        # The surest first. A merge says nothing new of a landmark that has just been in one.
        target, used = np.arange(graph.variable_count), set()
        for kept, duplicate in pairs[np.argsort(-scores)[: (scores > self._least).sum()]].tolist():
            if kept not in used and duplicate not in used:
                used |= {kept, duplicate}
                target[duplicate] = kept
                self._seen_from[kept] |= self._seen_from.pop(duplicate)
        self._redirect(target)
        return len(used) // 2

    def _redirect(self, target: Ints) -> None:
        graph = self._graph
        for kind in SIGHTINGS:
            table = graph.factors(kind)
            moved = graph.table(kind, table.indices[target[table.second] != table.second])
            graph.remove_factors(moved.indices.tolist())
            graph.add_factors(kind, moved.first, target[moved.second], moved.measurements, moved.whiteners)
        points = graph.variables(Variable.POINT)
        for duplicate in points[target[points] != points].tolist():
            graph.remove_variable(duplicate)
