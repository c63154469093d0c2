"""GraphSLAM with unknown correspondence: which landmarks are one and the same."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.batch.marginals import Marginals
from loopy_sam_ros.graph.factor_graph import FactorGraph, FactorTable
from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.graph.pairing import pair_points

NEIGHBOURS = 8
GATE = 16.0
# A pair merges when its likelihood beats that of being so close by chance by these log odds. The
# lower bar comes last, for stray sightings, which are mostly of landmarks that are known by then.
LOG_ODDS = (3.0, -2.0)
# A pair is judged alone if it could reach these log odds, or if its variance is at most that of so
# many sightings.
SHARP_LOG_ODDS, SHARP_SIGHTINGS = 4.5, 6
CONSTELLATION, MOST_QUERIES = 50, 14
LEAST_LEAD, LOOP_GAIN = 1.5, 8.0
# Pairs are tested this many at a time, since their joint covariance is dense.
CHUNK = 100
SIGHTINGS = (Factor.XY, Factor.RANGE_BEARING)


def _log_density(graph: FactorGraph) -> float:
    """Of distinct landmarks, from the spacing of those that one pose saw together."""
    table = max((graph.factors(kind) for kind in SIGHTINGS), key=lambda each: len(each.first))
    places = graph.values(table.second)
    apart = 10 * (np.ptp(places, axis=0).max() + 1)
    spacings = KDTree(cloud := np.column_stack([places, apart * table.first])).query(cloud, 2)[0][
        :, 1
    ]
    reach = np.median(np.hypot(*(places - graph.values(table.first)[:, :2]).T))
    spacing = np.median(np.where(spacings < apart, spacings, 2 * reach))
    return -2 * math.log(
        2 * max(spacing, 1e-6)
    )  # for points at random, the mean spacing is 0.5/√density


def _nearby_pairs(graph: FactorGraph, seen_from: dict[int, set[int]]) -> Ints:
    points = np.array(list(seen_from))
    places = graph.values(points)
    nearest = (
        KDTree(places).query(places, min(NEIGHBOURS + 1, len(points)))[1].reshape(len(points), -1)
    )
    pairs = np.column_stack([points.repeat(nearest.shape[1]), points[nearest.ravel()]])
    pairs = np.unique(np.sort(pairs, axis=1), axis=0)
    return pairs[[seen_from[a].isdisjoint(seen_from[b]) for a, b in pairs.tolist()]]


def _differences(joint: Floats, a: Ints, b: Ints) -> Floats:
    """The covariances of differences between points, from that of all the points."""
    blocks = joint.reshape(len(joint) // 2, 2, -1, 2).swapaxes(1, 2)
    return np.asarray(blocks[a, a] + blocks[b, b] - blocks[a, b] - blocks[b, a])


def log_likelihoods(
    graph: FactorGraph, marginals: Marginals, pairs: Ints, floor: float = 0.0
) -> Floats:
    """Rows of the log density of each pair's difference: at zero, or minus infinity beyond the
    gate; and at its peak."""
    variables, rows = np.unique(pairs, return_inverse=True)
    differences = _differences(marginals.joint(variables.tolist()), *rows.reshape(-1, 2).T)
    differences += (floor + 1e-12) * np.eye(2)
    gaps = graph.values(pairs[:, 0]) - graph.values(pairs[:, 1])
    squares = (gaps * np.linalg.solve(differences, gaps[..., None])[..., 0]).sum(axis=1)
    peaks = -np.linalg.slogdet(differences)[1] / 2 - math.log(math.tau)
    return np.column_stack([np.where(squares < GATE, peaks - squares / 2, -np.inf), peaks])


class Correspondence:
    def __init__(self, graph: FactorGraph, held: Sequence[int]) -> None:
        self._graph, self._held = graph, held
        self._seen_from: dict[int, set[int]] = {}
        for table in map(graph.factors, SIGHTINGS):
            for pose, point in zip(table.first.tolist(), table.second.tolist(), strict=True):
                self._seen_from.setdefault(point, set()).add(pose)
        for variable in held:
            self._seen_from.pop(variable, None)
        self._log_density = _log_density(graph) if self._seen_from else math.inf
        # Merging the closest first sorts a landmark's sightings into clusters by their errors.
        # Those lie farther apart than their covariances say, by about one sighting's noise.
        whiteners = graph.factors(Factor.XY).whiteners
        self._floor = float(np.median(1 / abs(np.linalg.det(whiteners)))) if len(whiteners) else 0.0
        noisy_peak = -math.log(math.tau * SHARP_SIGHTINGS * self._floor + 1e-12)
        self._sharp = min(SHARP_LOG_ODDS, noisy_peak - self._log_density)

    def merge_batch(self) -> int:
        """Merge the pairs that pass the test at the graph's values. Returns how many."""
        graph = self._graph
        if len(self._seen_from) < 2 or not len(pairs := _nearby_pairs(graph, self._seen_from)):
            return 0
        marginals = Marginals(graph, self._held)
        chunks = np.array_split(pairs, math.ceil(len(pairs) / CHUNK))
        scores = np.vstack(
            [log_likelihoods(graph, marginals, each, self._floor) for each in chunks]
        )
        odds, peaks = (scores - self._log_density).T
        is_sharp, order = peaks > self._sharp, np.argsort(-odds)
        for bar in LOG_ODDS:
            if len(passed := order[(is_sharp & (odds > bar))[order]]):
                return self._merge(pairs[passed])
        tried: set[int] = set()
        for seed in pairs[order[(~is_sharp & np.isfinite(odds))[order]], 1].tolist():
            if seed not in tried and len(found := self._constellation(seed, marginals, tried)):
                return self._merge(found)
        return 0

    def dissolve_spares(self) -> int:
        """Remove each landmark all of whose sightings fit neighbours that their poses did not see.
        Such spares arise between landmarks that stand close together. Returns how many."""
        graph, seen_from = self._graph, self._seen_from
        if len(seen_from) < 2 or len(graph.factors(Factor.RANGE_BEARING).first):
            return 0
        points, table = np.array(list(seen_from)), graph.factors(Factor.XY)
        tree, changed, count = KDTree(graph.values(points)), set(), 0
        order = np.argsort(table.second, kind="stable")
        for point in sorted(seen_from, key=lambda each: len(seen_from[each])):
            rows = order[slice(*np.searchsorted(table.second, [point, point + 1], sorter=order))]
            near = points[tree.query(graph.value(point), min(NEIGHBOURS, len(points)))[1]].tolist()
            near = [other for other in near if other in seen_from]
            sightings = graph.table(Factor.XY, table.indices[rows])
            if point in changed or (homes := self._homes(sightings, near)) is None:
                continue
            graph.remove_factors(sightings.indices.tolist())
            graph.remove_variable(point)
            graph.add_factors(
                Factor.XY, sightings.first, homes, sightings.measurements, sightings.whiteners
            )
            for pose, home in zip(sightings.first.tolist(), homes.tolist(), strict=True):
                seen_from[home].add(pose)
            del seen_from[point]
            changed.update(homes.tolist())
            count += 1
        return count

    def _homes(self, sightings: FactorTable, near: list[int]) -> Ints | None:
        """For each sighting, the best of these landmarks that its pose did not see."""
        poses, places = self._graph.values(sightings.first), self._graph.values(near) @ (1, 1j)
        seen = (places - (poses[:, :2] @ (1, 1j))[:, None]) * np.exp(-1j * poses[:, 2:])
        gaps = np.stack([seen.real, seen.imag], axis=1) - sightings.measurements[..., None]
        squares = np.square(sightings.whiteners @ gaps).sum(axis=1)
        taken = [
            [pose in self._seen_from[other] for other in near] for pose in sightings.first.tolist()
        ]
        squares[np.array(taken)] = np.inf
        return (
            np.array(near)[squares.argmin(axis=1)] if squares.min(axis=1).max() < 2 * GATE else None
        )

    def _constellation(self, seed: int, marginals: Marginals, tried: set[int]) -> Ints:
        """Across an open loop no one pair is convincing, so neighbours are tested jointly."""
        points = np.array(list(self._seen_from))
        distances = np.hypot(*(self._graph.values(points) - self._graph.value(seed)).T)
        near = points[np.argsort(distances)[:CONSTELLATION]]
        joint = marginals.joint(near.tolist()) + self._floor * np.eye(2 * len(near))
        spreads = _differences(joint, np.zeros(len(near) - 1, int), np.arange(1, len(near)))
        peaks = -np.linalg.slogdet(spreads)[1] / 2 - math.log(math.tau) - self._log_density
        is_ours = np.append(True, peaks > self._sharp)
        ours, theirs = np.flatnonzero(is_ours)[:MOST_QUERIES], np.flatnonzero(~is_ours)
        tried.update(near[ours[: MOST_QUERIES // 2]].tolist())
        if not len(theirs):
            return np.empty((0, 2), int)
        rows = np.append(ours, theirs)
        columns = (2 * rows[:, None] + np.arange(2)).ravel()
        bonus = np.full((len(ours), len(theirs)), -self._log_density)
        places, joint = self._graph.values(near[rows]), joint[np.ix_(columns, columns)]
        targets, leads, gain = pair_points(places, joint, bonus, GATE, 24)
        sure = (targets >= 0) & (leads > LEAST_LEAD) & (gain > LOOP_GAIN)
        return np.sort(np.column_stack([near[ours[sure]], near[theirs[targets[sure]]]]), axis=1)

    def _merge(self, pairs: Ints) -> int:
        """In order. A test says nothing of a landmark that has been in a merge since."""
        target, used, seen_from = np.arange(self._graph.variable_count), set(), self._seen_from
        for kept, duplicate in pairs.tolist():
            if (
                kept not in used
                and duplicate not in used
                and seen_from[kept].isdisjoint(seen_from[duplicate])
            ):
                used |= {kept, duplicate}
                target[duplicate] = kept
                seen_from[kept] |= seen_from.pop(duplicate)
        self._redirect(target)
        return len(used) // 2

    def _redirect(self, target: Ints) -> None:
        graph = self._graph
        for kind in SIGHTINGS:
            table = graph.factors(kind)
            moved = graph.table(kind, table.indices[target[table.second] != table.second])
            graph.remove_factors(moved.indices.tolist())
            graph.add_factors(
                kind, moved.first, target[moved.second], moved.measurements, moved.whiteners
            )
        points = graph.variables(Variable.POINT)
        for duplicate in points[target[points] != points].tolist():
            graph.remove_variable(duplicate)
