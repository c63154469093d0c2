"""The square-root engine: Givens updates, and a refactorization when one pays."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.config import Config
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.sparse import covariance, substitution
from loopy_sam_ros.sparse.givens import Givens
from loopy_sam_ros.sparse.refactor import Refactorizer
from loopy_sam_ros.sparse.triangle import Triangle

# A sweep stops below variables that have moved less than this.
SWEEP_METRES = 0.02
SWEEP_RADIANS = 0.002
# A sweep may visit this many rows for each step since the one before.
SWEEP_ROWS_PER_STEP = 100
# A correction this large, in radians, is swept at once.
SUDDEN_TURN = 0.03
# Below this chi², the relinearization threshold shrinks in proportion.
FULL_THRESHOLD_CHI2 = 500.0
# More new factors than this go in by one refactorization.
LARGEST_GIVENS_BATCH = 150
MAX_RELINEARIZATIONS_PER_STEP = 4


class QrEngine:
    """Keeps R exact for the present linearization, and solves only for what is asked."""

    def __init__(self, graph: FactorGraph, config: Config) -> None:
        self.graph = graph
        self._config = config
        self.triangle = Triangle(graph)
        self._linearization = self.triangle.linearization
        self._givens = Givens(self.triangle)
        self._refactorizer = Refactorizer(self.triangle)
        self._counts: Counter[str] = Counter()
        self._steps = 0
        self._next_sweep = 0

    def update(self) -> None:
        first_new = self.triangle.factor_count
        if self.graph.factor_count - first_new > LARGEST_GIVENS_BATCH:
            self._refactorizer.absorb()
        else:
            self._givens.absorb()
        self._steps += 1
        turn = substitution.check_factors(self.triangle, first_new)
        interval = self._config.refactor_interval
        if interval and self._steps % interval == 0:
            self.refactor_all()
        if self._is_stale() or turn > SUDDEN_TURN or self._steps >= self._next_sweep:
            self.review()
        if self.triangle.work > self._refactorizer.reorder_cost():
            self._refactorizer.reorder()
            self._counts["reorderings"] += 1

    def refactor_all(self) -> None:
        self._refactorizer.refactor_all()
        self._counts["relinearizations"] += 1

    def _is_stale(self) -> bool:
        scale = min(max(self._linearization.chi2 / FULL_THRESHOLD_CHI2, 0.01), 1.0)
        return self._linearization.total_error > scale * self._config.relinearize_threshold

    def review(self) -> None:
        """Follow the changes down the tree, and relinearize while the linear model is off."""
        for _ in range(MAX_RELINEARIZATIONS_PER_STEP):
            rows = substitution.sweep(self.triangle, SWEEP_METRES, SWEEP_RADIANS)
            self._counts["rows_swept"] += rows
            self._next_sweep = self._steps + 1 + rows // SWEEP_ROWS_PER_STEP
            if not self._is_stale():
                return
            self._refactorizer.relinearize()
            self._counts["relinearizations"] += 1

    def value(self, variable: int) -> tuple[float, ...]:
        substitution.solve(self.triangle, (variable,))
        return self.graph.value(variable)

    def values(self, variables: Sequence[int]) -> Floats:
        substitution.solve(self.triangle, variables)
        return self.graph.values(variables)

    def estimate(self) -> FactorGraph:
        substitution.solve_all(self.triangle)
        return self.graph

    def joint_covariance(self, variables: Sequence[int]) -> Floats:
        return covariance.joint_covariance(self.triangle, variables)

    def marginal(self, variable: int) -> Floats:
        return self.joint_covariance((variable,))

    def marginals(self, variables: Sequence[int]) -> Floats:
        return covariance.SparseInverse(self.triangle).marginals(variables)

    def last_fire(self) -> Floats:
        return np.empty((0, 2))

    def statistics(self) -> dict[str, int]:
        return {
            "rotations": self.triangle.rotations,
            "rows_refactored": self._refactorizer.rows_refactored,
            "nonzeros": self.triangle.nonzeros,
            **self._counts,
        }
