"""The square-root engine: Givens updates, and a refactorization when one pays."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.config import Config
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.sparse import covariance, substitution
from loopy_sam_ros.sparse.downdate import Downdater
from loopy_sam_ros.sparse.givens import Givens
from loopy_sam_ros.sparse.refactor import Refactorizer
from loopy_sam_ros.sparse.triangle import Triangle

# A sweep stops below variables that have moved less than this.
SWEEP_METRES = 0.02
SWEEP_RADIANS = 0.002
# A sweep may visit this many rows for each step since the one before.
SWEEP_ROWS_PER_STEP = 30
# A correction this large, in radians, is swept at once.
SUDDEN_TURN = 0.03
# The relinearization threshold holds at this chi². Below, it shrinks with the square of chi², and
# above, it grows in proportion, within these limits.
NOMINAL_CHI2, LEAST_SCALE, MOST_SCALE = 2000.0, 0.001, 10.0
# The upper limit rises with the rows to refactor, so that a slight error does not stall a huge map.
MOST_SCALE_PER_ROW = 0.0005
# More new factors than this go in by one refactorization.
LARGEST_GIVENS_BATCH = 150
MAX_RELINEARIZATIONS_PER_STEP = 4
# A relinearization leaves out the factors that have this share of the error between them.
SPARED_SHARE = 0.1
# A first guess spoils Jacobians before residuals show it, so new variables are relinearized once
# there are this many. If few rows are stale, as while exploring, these are relinearized with them.
MOST_NEW_VARIABLES, FEW_STALE_ROWS = 200, 2000


class QrEngine:
    """Keeps R exact for the present linearization, and solves only for what is asked."""

    def __init__(self, graph: FactorGraph, config: Config) -> None:
        self.graph = graph
        self._config = config
        self._counts: Counter[str] = Counter()
        self._steps = 0
        self._start()

    def _start(self) -> None:
        self.triangle = Triangle(self.graph)
        self._linearization = self.triangle.linearization
        self._givens = Givens(self.triangle)
        self._downdater = Downdater(self.triangle)
        self._refactorizer = Refactorizer(self.triangle)
        self._next_sweep, self._relinearized_at = 0, self.graph.variable_count

    def restart(self) -> None:
        self._counts.update(self._kernel_counts())
        self._start()
        self.update()

    def update(self) -> None:
        first_new = self.triangle.factor_count
        if (
            self._downdater.withdraw()
            and self.graph.factor_count - first_new <= LARGEST_GIVENS_BATCH
        ):
            self._givens.absorb()
        else:
            self._refactorizer.absorb()
            self._next_sweep = 0
        self._steps += 1
        turn = substitution.check_factors(self.triangle, first_new)
        interval = self._config.refactor_interval
        if interval and self._steps % interval == 0:
            self.refactor_all()
        if self._is_stale() or turn > SUDDEN_TURN or self._steps >= self._next_sweep:
            self.review()
        if self.triangle.variable_count - self._relinearized_at > MOST_NEW_VARIABLES:
            self._relinearize(only_new=self.triangle.stale_count > FEW_STALE_ROWS)
        if self.triangle.work > self._refactorizer.reorder_cost():
            self._refactorizer.reorder()
            self._counts["reorderings"] += 1

    def refactor_all(self) -> None:
        self._refactorizer.refactor_all()
        self._relinearized_at = self.triangle.variable_count
        self._counts["relinearizations"] += 1

    def _relinearize(self, *, only_new: bool = False) -> None:
        if only_new:
            self._refactorizer.relinearize_from(self._relinearized_at)
        else:
            self._refactorizer.relinearize(SPARED_SHARE)
        self._relinearized_at = self.triangle.variable_count
        self._counts["relinearizations"] += 1

    def _is_stale(self) -> bool:
        size = self._linearization.chi2 / NOMINAL_CHI2
        most = max(MOST_SCALE, MOST_SCALE_PER_ROW * self.triangle.stale_count)
        scale = min(max(size * min(size, 1.0), LEAST_SCALE), most)
        return self._linearization.total_error > scale * self._config.relinearize_threshold

    def review(self) -> None:
        """Follow the changes down the tree, and relinearize while the linear model is off."""
        for _ in range(MAX_RELINEARIZATIONS_PER_STEP):
            rows = substitution.sweep(self.triangle, SWEEP_METRES, SWEEP_RADIANS)
            self._counts["rows_swept"] += rows
            self._next_sweep = self._steps + 1 + rows // SWEEP_ROWS_PER_STEP
            if not self._is_stale():
                return
            self._relinearize()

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

    def _kernel_counts(self) -> dict[str, int]:
        return {
            "rotations": self.triangle.rotations,
            "downdates": self._downdater.downdates,
            "rows_refactored": self._refactorizer.rows_refactored,
        }

    def statistics(self) -> dict[str, int]:
        counts = self._counts.copy()
        counts.update(self._kernel_counts())
        return {**counts, "nonzeros": self.triangle.nonzeros}
