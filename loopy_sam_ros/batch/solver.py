"""Solves a whole graph: an initial guess, then one of the methods."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from time import perf_counter

import numpy as np

from loopy_sam_ros.arrays import Ints
from loopy_sam_ros.batch import guess, newton
from loopy_sam_ros.batch.correspondence import Correspondence
from loopy_sam_ros.batch.graphslam import reduced_system
from loopy_sam_ros.batch.parts import Parts, is_spatial, poses_of
from loopy_sam_ros.batch.robust import remove_outliers
from loopy_sam_ros.batch.system import Mover
from loopy_sam_ros.batch.toro import solve_toro
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.sparse.supernodal import SupernodalCholesky

METHODS = ("auto", "graphslam", "toro")
# Above this many factors, the graph's own values get a chance before the costlier relaxation.
LARGE_GRAPH = 300_000
# A cost over this many times the number of factors suggests a local minimum.
SUSPECT_COST = 6.0
# From a start in the right basin, Gauss-Newton needs fewer iterations than this.
SUSPECT_ITERATIONS = 20
MAX_MERGE_ROUNDS = 200


@dataclass
class Trace:
    """What a solve did."""

    costs: list[float] = field(default_factory=list)  # at the start, and after each iteration
    seconds: list[float] = field(default_factory=list)  # of each iteration
    converged: bool = False
    parts: int = 1
    outlier_ends: Ints = field(default_factory=lambda: np.empty((0, 2), int))
    merged: int = 0


def fill_in(graph: FactorGraph, fixed: Sequence[int], missing: Ints) -> None:
    """Give values to the variables that came without, from those that have them."""
    if not len(missing):
        return
    known = np.setdiff1d(poses_of(graph), missing)
    roots = Parts(graph, [*fixed, *known.tolist()]).roots
    guess.dead_reckon(graph, roots)
    guess.place_landmarks(graph, missing)


def has_only_lone_sightings(graph: FactorGraph) -> bool:
    seen = np.append(graph.factors(Factor.XY).second, graph.factors(Factor.RANGE_BEARING).second)
    return 1 < len(seen) == len(graph.variables(Variable.POINT)) == len(np.unique(seen))


class Solver:
    """Moves the graph's values to the solution. `fixed` variables stay where they are."""

    def __init__(
        self,
        graph: FactorGraph,
        fixed: Sequence[int] = (),
        on_iteration: newton.Listener | None = None,
        other_start: Callable[[FactorGraph], None] | None = None,
    ) -> None:
        """`other_start` writes a costlier guess into a planar graph that was hard to solve."""
        self._other_start = other_start
        self._graph, self._fixed, self._listener = graph, fixed, on_iteration
        self._lap = perf_counter()
        self._find_parts()
        self._trace = Trace([graph.chi2(robust=True)], parts=self._parts.count)

    @property
    def held(self) -> list[int]:
        return self._parts.held

    def solve(
        self,
        method: str = "auto",
        *,
        robust: bool = False,
        merge: bool = False,
        reduce_nodes: bool = False,
        keep_start: bool = False,
    ) -> Trace:
        """With `keep_start`, the graph's values are the only initial guess that is tried."""
        graph, trace = self._graph, self._trace
        if robust:
            trace.outlier_ends = remove_outliers(graph, self._parts, self._record)
            self._find_parts()
        if method == "toro":
            self._descend(reduce_nodes, keep_start or robust)
        elif keep_start or robust:
            self._refine(self._system(method))
        else:
            self._refine_from_best_start(self._system(method))
        if merge:
            self._merge_landmarks(method)
        return trace

    def _find_parts(self) -> None:
        self._parts = Parts(self._graph, self._fixed)
        self._graph.hold(self._parts.held)

    def _record(self, cost: float) -> None:
        lap, self._lap = self._lap, perf_counter()
        self._trace.costs.append(cost)
        self._trace.seconds.append(self._lap - lap)
        if self._listener:
            self._listener(cost)

    def _descend(self, reduce_nodes: bool, keep_start: bool) -> None:
        graph, parts = self._graph, self._parts
        # TORO holds a pose in each part, so fixed landmarks must place that pose beforehand.
        if not (keep_start or set(parts.roots) <= set(parts.anchors)):
            guess.relax_rotations(graph, parts.anchors)
            newton.solve_positions(graph, SupernodalCholesky(graph))
        held = sorted({*parts.roots, *parts.held})
        solve_toro(graph, held, reduce_nodes=reduce_nodes, on_iteration=self._record)

    def _system(self, method: str) -> newton.System:
        return (reduced_system if method == "graphslam" else SupernodalCholesky)(self._graph)

    def _refine(self, system: newton.System, iterations: int = newton.MAX_ITERATIONS) -> float:
        costs, self._trace.converged = newton.refine(
            self._graph, system, iterations=iterations, on_iteration=self._record
        )
        return costs[-1]

    def _refine_from_best_start(self, system: newton.System) -> None:
        """Chordal relaxation ignores the graph's values, which may be anything. They are used
        too if they cost less, since they may come from a better solver or a saved solution."""
        graph = self._graph
        if graph.factor_count > LARGE_GRAPH:
            cost = self._refine(system, iterations=15)
            if self._trace.converged and cost < SUSPECT_COST * graph.factor_count:
                return
        given, given_cost = Mover(graph), graph.chi2(robust=True)
        guess.relax_rotations(graph, self._parts.anchors)
        newton.solve_positions(graph, system)
        self._record(start_cost := graph.chi2(robust=True))
        before = len(self._trace.costs)
        cost = self._refine(system)
        was_hard = len(self._trace.costs) - before > SUSPECT_ITERATIONS
        if given_cost < start_cost or not np.isfinite(cost):
            cost = self._try_start(system, cost, given.restore)
        is_free = set(self._parts.held) == set(self._parts.roots) and not is_spatial(graph)
        if was_hard and is_free and self._other_start and graph.factor_count <= LARGE_GRAPH:
            self._try_start(system, cost, partial(self._other_start, graph))

    def _try_start(self, system: newton.System, cost: float, start: Callable[[], None]) -> float:
        """Refine from another start, and keep the better result. Returns its cost."""
        best, converged = Mover(self._graph), self._trace.converged
        start()
        if (new := self._refine(system)) <= cost or not np.isfinite(cost):
            return new
        best.restore()
        self._trace.converged = converged
        return cost

    def _merge_landmarks(self, method: str) -> None:
        correspondence = Correspondence(self._graph, self.held)
        for _ in range(MAX_MERGE_ROUNDS):
            if not (merged := correspondence.merge_batch() or correspondence.dissolve_spares()):
                return
            self._trace.merged += merged
            self._refine(self._system(method))
