"""The belief-propagation engine: local fires, and a coarse correction after the large ones."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.config import Config
from loopy_sam_ros.engines.exact.correction import correct
from loopy_sam_ros.engines.exact.field import Field
from loopy_sam_ros.engines.exact.fire import Fire
from loopy_sam_ros.engines.exact.intersection import intersected_information
from loopy_sam_ros.engines.exact.qr import QrEngine
from loopy_sam_ros.engines.exact.spanning_tree import SpanningTree
from loopy_sam_ros.graph.factor_graph import FactorGraph

# A fire is large from this many messages. Within so many steps of a loop closure, a smaller one is.
LARGE_FIRE, LARGE_FIRE_IN_LOOP, IN_LOOP_STEPS = 2000, 500, 200
UNSETTLED_STEPS = 100
# After a loop closes quietly, its correction waits a step for this many variables of the last one.
# Fixes are many, and each only nudges the map, so theirs waits longer.
CORRECTED_PER_STEP, CORRECTED_PER_STEP_OF_FIXES = 2000, 200
# A correction stops where it would move a variable by less than this, in metres or radians.
CORRECTION_TOLERANCE = 1e-4
_COUNTS = ("messages", "corrections", "relinearizations", "unsettled_fires")


class WildfireEngine:
    """The means come from messages. A square-root factor, brought up to date only on demand,
    serves the corrections and the exact covariances."""

    def __init__(self, graph: FactorGraph, config: Config) -> None:
        self.graph = graph
        self._config = config
        self._direct = QrEngine(graph, replace(config, refactor_interval=0))
        self._counts = Counter(dict.fromkeys(_COUNTS, 0))
        self._steps = 0
        self._start()

    def _start(self) -> None:
        config = self._config
        self._field = Field(self.graph)
        self._fire = Fire(self._field, config.wildfire_threshold, config.wildfire_damping)
        self._tree = SpanningTree(self._field)
        self._corrected = (self._steps, 0)  # the last correction's step, and the variables it moved
        self._correction_due: float = math.inf
        self._in_loop_until = 0
        self._lit_at = (0, 0, 0)  # the step, the messages and the runaways when this fire began
        self._direct_is_behind = False

    def restart(self) -> None:
        self._counts["messages"] += self._fire.messages
        self._start()
        self._fire.admit()
        self._direct.restart()
        self._correct()
        self._grow_tree()

    def update(self) -> None:
        fire, config = self._fire, self._config
        if not fire.is_burning:
            self._lit_at = (self._steps, fire.messages, fire.runaways)
        self._steps += 1
        self._direct_is_behind = True
        if fire.withdraw():
            self._tree = SpanningTree(self._field)
            self._correction_due = self._steps
        closes_loop, has_prior = fire.admit()
        if closes_loop or has_prior:
            self._plan_correction(
                CORRECTED_PER_STEP if closes_loop else CORRECTED_PER_STEP_OF_FIXES
            )
        self._grow_tree()
        if self._relinearization_is_due():
            fire.relinearize()
            self._counts["relinearizations"] += 1
        fire.burn(config.wildfire_budget)
        if config.wildfire_correction:
            fire.forget(config.wildfire_memory)
            if fire.met_forgotten:
                self._plan_correction(CORRECTED_PER_STEP)
        if self._has_failed_to_settle() or (config.wildfire_correction and self._is_bent()):
            self._correct()

    def _plan_correction(self, variables_per_step: int) -> None:
        step, moved = self._corrected
        self._correction_due = min(self._correction_due, step + moved // variables_per_step)
        self._in_loop_until = self._steps + IN_LOOP_STEPS

    def _grow_tree(self) -> None:
        if self._config.covariance in ("tree", "lip"):
            self._tree.grow()

    def _relinearization_is_due(self) -> bool:
        config = self._config
        if config.wildfire_relinearize == "share":
            return self._fire.moved_count > config.wildfire_moved_share * self.graph.variable_count
        return self._steps % config.wildfire_interval == 0

    def _has_failed_to_settle(self) -> bool:
        """Counts such fires. Without corrections, only one that has diverged is put out."""
        step, _, runaways = self._lit_at
        diverged = self._fire.runaways > runaways
        if not diverged and self._steps - step != UNSETTLED_STEPS:
            return False
        self._counts["unsettled_fires"] += 1
        return diverged or self._config.wildfire_correction

    def _is_bent(self) -> bool:
        """Messages remove local error quickly and smooth error hardly at all."""
        large = LARGE_FIRE_IN_LOOP if self._steps < self._in_loop_until else LARGE_FIRE
        return (
            self._fire.messages - self._lit_at[1] >= large
            or self._steps >= self._correction_due
            or self._is_refactor_step()
        )

    def _is_refactor_step(self) -> bool:
        interval = self._config.refactor_interval
        return interval > 0 and self._steps % interval == 0

    def _correct(self) -> None:
        direct = self._current_direct()
        if self._is_refactor_step():
            direct.refactor_all()
        direct.review()
        self._corrected = self._steps, correct(self._fire, direct.triangle, CORRECTION_TOLERANCE)
        self._correction_due = math.inf
        self._counts["corrections"] += 1

    def _current_direct(self) -> QrEngine:
        if self._direct_is_behind:
            self._direct.update()
            self._direct_is_behind = False
        return self._direct

    def value(self, variable: int) -> tuple[float, ...]:
        self._field.publish((variable,))
        return self.graph.value(variable)

    def values(self, variables: Sequence[int]) -> Floats:
        self._field.publish(variables)
        return self.graph.values(variables)

    def estimate(self) -> FactorGraph:
        self._field.publish_all()
        return self.graph

    def joint_covariance(self, variables: Sequence[int]) -> Floats:
        return self._current_direct().joint_covariance(variables)

    def marginal(self, variable: int) -> Floats:
        if self._config.covariance == "exact":
            return self._current_direct().marginal(variable)
        if self._config.covariance == "lbp":
            return _inverse(self._field.information((variable,))[0])
        return _inverse(self._tree.on_arrival(variable))

    def marginals(self, variables: Sequence[int], method: str = "") -> Floats:
        """`method` overrides the setting `covariance`."""
        method = method or self._config.covariance
        if method == "exact" or not variables:
            return self._current_direct().marginals(variables)
        return _propagated(self._field, self._tree, variables, method)

    def last_fire(self) -> Floats:
        positions = [self.value(variable)[:2] for variable in self._fire.last_burnt[:10_000]]
        return np.array(positions).reshape(-1, 2)

    def statistics(self) -> dict[str, int]:
        return {**self._counts, "messages": self._counts["messages"] + self._fire.messages}


def _propagated(field: Field, tree: SpanningTree, variables: Sequence[int], method: str) -> Floats:
    if method == "lbp":
        return _inverse(field.information(variables))
    tree.grow()
    blocks = intersected_information(tree) if method == "lip" else tree.propagate()
    dim = field.information(variables[:1]).shape[1]
    return _inverse(blocks[list(variables), :dim, :dim])


def propagated_marginals(graph: FactorGraph, variables: Sequence[int], method: str) -> Floats:
    """By `tree`, `lip` or `lbp`, from one pass of messages over a solved graph."""
    field = Field(graph)
    Fire(field, math.inf, 0.0).admit()
    return _propagated(field, SpanningTree(field), variables, method)


def _inverse(information: Floats) -> Floats:
    """A direction without information gets a huge variance, not an error."""
    strengths, axes = np.linalg.eigh(information)
    return np.asarray(axes / strengths.clip(min=1e-18)[..., None, :] @ axes.swapaxes(-1, -2))
