"""Keeps a very long exploration within double precision.

Without a loop or GPS, the position's variance grows with the cube of the distance. Once it is some
10¹³ times that of one step, rounding swamps the solution. Well before that, a loose prior ties a
recent pose to where it is. That leaves the map as it is, and caps the absolute covariances.
"""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor
from loopy_sam_ros.graph.noise import from_sigmas

CHECK_PERIOD = 1000
MOST_VARIANCE_RATIO = 1e10
HEADING_SIGMA = 3.0


class Solved(Protocol):
    graph: FactorGraph

    def value(self, variable: int) -> tuple[float, ...]: ...

    def marginal(self, variable: int) -> Floats: ...


class Tether:
    def __init__(self, engine: Solved) -> None:
        self._engine = engine
        self._calls = self._first_factor = 0
        self._checked = -1

    def update(self, pose: int) -> bool:
        """Call with each new pose once it is solved. True if the graph got a prior."""
        self._calls += 1
        if self._calls % CHECK_PERIOD:
            return False
        graph = self._engine.graph
        # The newest pose will still move, and its prior would then pull on the whole past.
        pose, self._checked = self._checked, pose
        edges, self._first_factor = (
            graph.factors(Factor.BETWEEN, self._first_factor),
            graph.factor_count,
        )
        if pose < 0 or not len(edges.indices):
            return False
        limit = MOST_VARIANCE_RATIO / np.median(edges.information[:, 0, 0])
        if self._engine.marginal(pose).diagonal()[:2].sum() < limit:
            return False
        sigma = math.sqrt(limit) / 2
        whitener = from_sigmas([sigma, sigma, HEADING_SIGMA]).ravel().tolist()
        graph.add_factor(Factor.POSE_PRIOR, pose, -1, self._engine.value(pose), whitener)
        return True
