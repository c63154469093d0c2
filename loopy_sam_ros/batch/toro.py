"""TORO (Grisetti, Stachniss and Burgard): untangle a pose graph from a poor initial guess."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.batch.node_reduction import reduce_graph
from loopy_sam_ros.batch.toro_constraints import Constraints
from loopy_sam_ros.batch.toro_descent import Descent
from loopy_sam_ros.batch.toro_landmarks import Sightings
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Variable

ITERATIONS = 100
BETWEEN = {Variable.POSE: Factor.BETWEEN, Variable.POSE_3D: Factor.BETWEEN_3D}


def _descend(
    start: Floats, constraints: Constraints, held: Ints, schedule: Floats, kept: Ints | None
) -> Iterator[Floats]:
    """Every node's value, after each iteration. With `kept`, other nodes may be reduced."""
    if not len(constraints):
        return (start for _ in schedule)
    if kept is None:
        return map(Descent(start, constraints, held).step, schedule)
    reduction = reduce_graph(constraints, len(start), kept)
    reduced = start[reduction.nodes], reduction.constraints, reduction.hosts[held]
    return map(reduction.expand, _descend(*reduced, schedule, kept=None))


def _proposals(
    graph: FactorGraph, kind: Variable, held: Sequence[int], schedule: Floats, reduce_nodes: bool
) -> Iterator[None]:
    """Write each iteration's poses of one kind, and their landmarks, to the graph."""
    poses = graph.variables(kind)
    start, free = graph.values(poses), ~np.isin(poses, held)
    constraints = Constraints.from_factors(graph.factors(BETWEEN[kind]), poses)
    sightings = Sightings(graph, poses) if kind == Variable.POSE else None
    nodes = poses
    if sightings:
        constraints += sightings.pair_constraints(constraints) + sightings.as_constraints()
        start = np.vstack([start, np.pad(graph.values(sightings.points), ((0, 0), (0, 1)))])
        nodes = np.append(poses, sightings.points)
    fixed = np.flatnonzero(np.isin(nodes, held))
    kept = np.append(fixed, np.arange(len(poses), len(nodes))) if reduce_nodes else None
    for values in _descend(start, constraints, fixed, schedule, kept):
        graph.set_values(poses[free], values[: len(poses)][free])
        if sightings:
            sightings.place_landmarks(graph, values, held)
        yield


def solve_toro(
    graph: FactorGraph,
    held: Sequence[int],
    *,
    iterations: int = ITERATIONS,
    reduce_nodes: bool = False,
    on_iteration: Callable[[float], None] | None = None,
) -> list[float]:
    """Move the graph's poses and landmarks, except those in `held`.

    Returns chi² before the first iteration and after each. The descent may climb on its way, but
    the graph keeps the best values so far, so its cost never rises.
    """
    schedule = np.linspace(0, 1, iterations)
    kinds = [kind for kind in BETWEEN if len(graph.variables(kind))]
    proposers = [_proposals(graph, kind, held, schedule, reduce_nodes) for kind in kinds]
    moving = [np.setdiff1d(graph.variables(kind), held) for kind in Variable]
    moving = [variables for variables in moving if len(variables)]
    best, costs = [graph.values(variables) for variables in moving], [graph.chi2()]
    report = on_iteration or (lambda _: None)
    report(costs[0])
    for _ in schedule:
        for proposer in proposers:
            next(proposer)
        if (cost := graph.chi2()) < costs[-1]:
            best = [graph.values(variables) for variables in moving]
        else:
            cost = costs[-1]
            for variables, values in zip(moving, best, strict=True):
                graph.set_values(variables, values)
        costs.append(cost)
        report(cost)
    return costs
