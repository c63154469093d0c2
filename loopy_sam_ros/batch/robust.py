"""Finds the false loop closures in a graph, and takes them out."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from loopy_sam_ros.arrays import Flags, Ints
from loopy_sam_ros.batch.guess import dead_reckon, median_place, place_landmarks, pose_edges
from loopy_sam_ros.batch.marginals import Marginals
from loopy_sam_ros.batch.newton import Listener, refine
from loopy_sam_ros.batch.parts import Parts, poses_of
from loopy_sam_ros.batch.system import Mover
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Loss, Variable
from loopy_sam_ros.sparse.supernodal import SupernodalCholesky

# The share of true measurements that are lost with the false ones.
FALSE_ALARMS = 1e-5
# Runs of loss scales, in sigmas. A narrow one lets short loops pull the longer ones into reach.
# A wide one first is needed where odometry is far off at every loop.
SCHEDULES = ((3.0,), (30.0, 10.0, 3.0))
SILENT_SCALE = 1e-6
# Residuals after a fit understate the noise, so it is taken to be this many times theirs.
NOISE_MARGIN, LEAST_UNIT = 8.0, 0.02
# Measurements that the graph predicts this closely come back together; the others one at a time.
SURE_LOG_SPREAD = 6.0
MAX_READMISSIONS = 30


def _doubtful(graph: FactorGraph) -> Ints:
    """Every factor between two variables except odometry: its index, ends and residual's size."""
    poses, edges = poses_of(graph), pose_edges(graph)
    tables = edges, graph.factors(Factor.XY), graph.factors(Factor.RANGE_BEARING)
    rows = [
        np.column_stack([t.indices, t.first, t.second, np.full(len(t.first), t.whiteners.shape[1])])
        for t in tables
    ]
    is_closure = abs(np.searchsorted(poses, edges.first) - np.searchsorted(poses, edges.second)) > 1
    return np.vstack([rows[0][is_closure], *rows[1:]])


class _Sieve:
    def __init__(self, graph: FactorGraph, parts: Parts, on_iteration: Listener) -> None:
        self._graph, self._parts, self._on_iteration = graph, parts, on_iteration
        rows = _doubtful(graph)
        self.factors, self.pairs, self._sizes = rows[:, 0], rows[:, 1:3], rows[:, 3]
        self._system = SupernodalCholesky(graph)

    def _cost_at(self, scale: float) -> float:
        self._graph.set_loss(self.factors.tolist(), Loss.GEMAN_MCCLURE, scale)
        return self._graph.chi2(robust=True)

    def _settle(self) -> float:
        listener = self._on_iteration
        return refine(
            self._graph, self._system, tolerance=1e-4, iterations=40, on_iteration=listener
        )[0][-1]

    def choose_start(self) -> Mover:
        graph, given, given_cost = self._graph, Mover(self._graph), self._cost_at(SCHEDULES[0][-1])
        dead_reckon(graph, self._parts.roots)
        place_landmarks(graph, np.setdiff1d(graph.variables(Variable.POINT), self._parts.held))
        return Mover(graph) if self._cost_at(SCHEDULES[0][-1]) < given_cost else given

    def descend(self, start: Mover, unit: float) -> None:
        """`unit` is the true noise over the stated noise."""
        ends = []
        for schedule in SCHEDULES:
            start.restore()
            for scale in schedule:
                self._cost_at(unit * scale)
                cost = self._settle()
            ends.append((cost, Mover(self._graph)))
        min(ends, key=lambda end: end[0])[1].restore()

    def reseat_landmarks(self, unit: float) -> None:
        """A landmark that started at a false sighting is out of reach of its true ones."""
        graph, limit, has_moved = self._graph, unit**2 * chdtri(2, FALSE_ALARMS), False
        for kind in (Factor.XY, Factor.RANGE_BEARING):
            table = graph.factors(kind)
            is_out = graph.squared_residuals(table.indices) > limit
            votes = np.bincount(table.second, np.where(is_out, 1.0, -1.0))
            for point in np.setdiff1d(np.flatnonzero(votes > 0), self._parts.held).tolist():
                rows, before = table.second == point, graph.values([point])
                graph.set_values([point], [median_place(graph, kind, table.indices[rows])])
                still_out = graph.squared_residuals(table.indices[rows]) > limit
                if still_out.sum() < is_out[rows].sum():
                    has_moved = True
                else:
                    graph.set_values([point], before)
        if has_moved:
            self._settle()

    def noise_unit(self) -> float:
        """Many files overstate their noise, and then a false closure would seem to fit."""
        squares = self._graph.squared_residuals(self.factors) / chdtri(self._sizes, 0.5)
        return float(np.clip(NOISE_MARGIN * np.sqrt(np.median(squares)), LEAST_UNIT, 1))

    def sift(self, unit: float) -> Flags:
        """Which are false. Those that misfit are left out, and come back if the rest of the graph
        is uncertain enough to allow them."""
        graph, limits = self._graph, unit**2 * chdtri(self._sizes, FALSE_ALARMS)
        is_out = graph.squared_residuals(self.factors) > limits
        for _ in range(MAX_READMISSIONS):
            graph.set_loss(self.factors[~is_out].tolist(), Loss.NONE)
            graph.set_loss(self.factors[is_out].tolist(), Loss.GEMAN_MCCLURE, SILENT_SCALE)
            self._settle()
            marginals, rows = Marginals(graph, self._parts.held), np.flatnonzero(is_out)
            verdicts = [self._innovation(row, marginals) for row in rows.tolist()]
            squares, spreads = np.array(verdicts).reshape(-1, 2).T
            # The less the graph predicts, the likelier it is that a false one fits by chance.
            if not (fits := squares + unit**2 * spreads < limits[rows]).any():
                break
            is_out[rows[fits & (spreads < SURE_LOG_SPREAD)]] = False
            is_out[rows[np.where(fits, squares / unit**2 + spreads, np.inf).argmin()]] = False
        graph.set_loss(self.factors.tolist(), Loss.NONE)
        return np.asarray(is_out)

    def _innovation(self, row: int, marginals: Marginals) -> tuple[float, float]:
        """A left-out factor's chi² with the graph's uncertainty added, and how much that is."""
        residual, *jacobians = self._graph.linearized(self.factors[row])
        jacobian = np.hstack(jacobians)
        spread = jacobian @ marginals.joint(self.pairs[row].tolist()) @ jacobian.T
        spread += np.eye(len(residual))
        return float(residual @ np.linalg.solve(spread, residual)), np.linalg.slogdet(spread)[1]


def remove_outliers(graph: FactorGraph, parts: Parts, on_iteration: Listener) -> Ints:
    """Leaves the graph near its optimum without them. Returns their variables, a row each."""
    sieve = _Sieve(graph, parts, on_iteration)
    if not len(sieve.factors):
        return sieve.pairs
    start = sieve.choose_start()
    sieve.descend(start, 1.0)
    if (unit := sieve.noise_unit()) < 1:
        sieve.descend(start, unit)
    sieve.reseat_landmarks(unit)
    is_false = sieve.sift(unit)
    graph.remove_factors(sieve.factors[is_false].tolist())
    return np.asarray(sieve.pairs[is_false])
