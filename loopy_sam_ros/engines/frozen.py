"""The stand-in for an engine where the map is only read."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.sparse import covariance
from loopy_sam_ros.sparse.refactor import Refactorizer
from loopy_sam_ros.sparse.triangle import Triangle


class FrozenEngine:
    """Gives the graph's own values, and their exact covariances."""

    def __init__(self, graph: FactorGraph) -> None:
        self.graph = graph

    @cached_property
    def _triangle(self) -> Triangle:
        triangle = Triangle(self.graph)
        Refactorizer(triangle).absorb()
        return triangle

    def update(self) -> None:
        raise RuntimeError("a frozen map cannot change")

    def restart(self) -> None:
        self.__dict__.pop("_triangle", None)

    def value(self, variable: int) -> tuple[float, ...]:
        return self.graph.value(variable)

    exact_value = value

    def values(self, variables: Sequence[int]) -> Floats:
        return self.graph.values(variables)

    def estimate(self) -> FactorGraph:
        return self.graph

    def joint_covariance(self, variables: Sequence[int]) -> Floats:
        return covariance.joint_covariance(self._triangle, variables)

    def marginal(self, variable: int) -> Floats:
        return self.joint_covariance((variable,))

    def marginals(self, variables: Sequence[int]) -> Floats:
        return covariance.SparseInverse(self._triangle).marginals(variables)

    def last_fire(self) -> Floats:
        return np.empty((0, 2))

    def statistics(self) -> dict[str, int]:
        return {}
