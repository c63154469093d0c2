"""Gauss-Newton steps to convergence, under a control that never lets the cost rise."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.batch.system import Mover
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.sparse.supernodal import SupernodalCholesky

TOLERANCE = 1e-6
MAX_ITERATIONS = 200
# Below this, a cost is rounding error.
NO_COST = 1e-18
# A step that has to be cut by more than these shares is a bad direction, and needs damping.
SHARES = (0.5, 0.25, 0.1)
LEAST_DAMPING, MOST_DAMPING, DAMPING_FACTOR = 1e-8, 1e4, 30.0

Listener = Callable[[float], None]


class System(Protocol):
    def step(self, damping: float) -> Floats: ...


def solve_positions(graph: FactorGraph, system: System) -> None:
    """With the rotations held, the positions are a linear problem."""
    graph.rotations_held = True
    try:
        Mover(graph).move(system.step(0.0), 1.0)
    finally:
        graph.rotations_held = False


def _advance(
    graph: FactorGraph, system: System, damping: float, cost: float, margin: float
) -> float:
    """Take one step, or none if all fail. Returns the new cost."""
    mover, step = Mover(graph), system.step(damping)
    mover.move(step, 1.0)
    if (new := graph.chi2(robust=True)) < cost:
        return new
    if new > cost + margin and not damping:
        # A long step gets rotations about right, but moves positions on tangents instead of arcs.
        solve_positions(graph, system)
        if (new := graph.chi2(robust=True)) < cost:
            return new
    for share in SHARES:
        mover.move(step, share)
        if (shorter := graph.chi2(robust=True)) < cost:
            return shorter
    mover.restore()
    return cost if new <= cost + margin else float("inf")


def refine(
    graph: FactorGraph,
    system: System | None = None,
    *,
    tolerance: float = TOLERANCE,
    iterations: int = MAX_ITERATIONS,
    on_iteration: Listener | None = None,
) -> tuple[list[float], bool]:
    """Returns the cost at the start and after each iteration, and whether it converged.

    The graph must hold enough variables, or have enough priors, to have one solution.
    """
    system = system or SupernodalCholesky(graph)
    costs, damping = [graph.chi2(robust=True)], 0.0
    for _ in range(iterations):
        cost, margin = costs[-1], tolerance * costs[-1] + NO_COST
        new = _advance(graph, system, damping, cost, margin)
        costs.append(min(new, cost))
        if on_iteration:
            on_iteration(costs[-1])
        if new > cost:
            damping = max(damping * DAMPING_FACTOR, LEAST_DAMPING)
            if damping > MOST_DAMPING:
                return costs, True  # no direction leads down
        elif cost - new <= margin:
            return costs, True
        else:
            damping = damping / DAMPING_FACTOR if damping > LEAST_DAMPING else 0.0
    return costs, False
