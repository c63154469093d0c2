"""The factor graph, by whole arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.graph.kinds import Factor, Loss, Variable
from loopy_sam_ros.graph.tables import GraphTables


@dataclass(frozen=True)
class FactorTable:
    """Factors of one kind, one row each."""

    indices: Ints
    first: Ints
    second: Ints
    measurements: Floats
    whiteners: Floats

    @property
    def information(self) -> Floats:
        return self.whiteners.transpose(0, 2, 1) @ self.whiteners


def as_indices(indices: ArrayLike) -> Ints:
    return np.ascontiguousarray(indices, dtype=np.intc)


def _as_rows(numbers: ArrayLike, count: int) -> Floats:
    rows = np.ascontiguousarray(numbers, dtype=float)
    if len(rows) != count:
        raise ValueError(f"expected {count} rows, not {len(rows)}")
    return rows.reshape(count, -1 if count else 0)


class FactorGraph(GraphTables):
    """Variables with their present values, and the factors between them."""

    def add_variables(self, kind: Variable, values: Floats) -> Ints:
        start = self.variable_count
        self._add_variables(kind, _as_rows(values, len(values)))
        return np.arange(start, self.variable_count)

    def add_factors(
        self,
        kind: Factor,
        first: ArrayLike,
        second: ArrayLike,
        measurements: ArrayLike,
        whiteners: ArrayLike,
        loss: Loss = Loss.NONE,
        loss_scale: float = 1.0,
    ) -> Ints:
        """A whitener W stands for the information matrix WᵀW; see `noise`."""
        start, firsts = self.factor_count, as_indices(first)
        seconds = np.empty_like(firsts)
        seconds[:] = second
        rows = _as_rows(measurements, len(firsts)), _as_rows(whiteners, len(firsts))
        self._add_factors(kind, firsts, seconds, *rows, loss, loss_scale)
        return np.arange(start, self.factor_count)

    def set_values(self, indices: ArrayLike, values: ArrayLike) -> None:
        chosen = as_indices(indices)
        self._set_values(chosen, _as_rows(values, len(chosen)))

    def factors(self, kind: Factor, start: int = 0) -> FactorTable:
        """The factors of one kind, from index `start` on."""
        indices = self._factors_of_kind(kind, start)
        return FactorTable(indices, *self._factor_columns(kind, as_indices(indices)))

    def table(self, kind: Factor, indices: ArrayLike) -> FactorTable:
        """These factors, which are of one kind."""
        chosen = as_indices(indices)
        return FactorTable(chosen, *self._factor_columns(kind, chosen))

    def rewrite_factors(
        self,
        indices: ArrayLike,
        measurements: ArrayLike,
        whiteners: ArrayLike,
        loss_scale: float = 0.0,
    ) -> None:
        """An engine that has seen these factors must then `restart`. A scale of 0 is no change."""
        chosen = as_indices(indices)
        rows = _as_rows(measurements, len(chosen)), _as_rows(whiteners, len(chosen))
        self._rewrite_factors(chosen, *rows, loss_scale)

    def squared_residuals(self, indices: ArrayLike) -> Floats:
        """Each factor's share of chi² at the present values."""
        return self._squared_residuals(as_indices(indices))
