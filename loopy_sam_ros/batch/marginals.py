"""Exact covariances of a solved graph, relative to whatever it holds."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.sparse import supernodal_inverse
from loopy_sam_ros.sparse.supernodal import SupernodalCholesky


class Marginals:
    """At the values that the graph had when this was made."""

    def __init__(self, graph: FactorGraph, held: Sequence[int]) -> None:
        self._graph, self._held = graph, np.array(held, dtype=int)
        graph.hold(held)
        self._factor = SupernodalCholesky(graph)
        self._factor.step(0.0)

    def each(self, variables: Sequence[int]) -> Floats:
        """One block for each of these variables of one kind."""
        blocks = supernodal_inverse.marginals(self._factor, variables)
        blocks[np.isin(variables, self._held)] = 0
        return blocks

    def joint(self, variables: Sequence[int]) -> Floats:
        dims = [min(len(self._graph.value(variable)), 6) for variable in variables]
        is_free = ~np.isin(variables, self._held).repeat(dims)
        joint = supernodal_inverse.joint_covariance(self._factor, variables)
        return joint * np.outer(is_free, is_free)
