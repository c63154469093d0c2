"""Finds the false loop closures in a graph, and takes them out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from loopy_sam_ros.arrays import Ints
from loopy_sam_ros.batch.guess import dead_reckon, place_landmarks, pose_edges
from loopy_sam_ros.batch.newton import Listener, direct_system, refine
from loopy_sam_ros.batch.parts import is_spatial, poses_of
from loopy_sam_ros.batch.system import Mover
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Loss, Variable

# The share of true measurements that are lost with the false ones.
FALSE_ALARMS = 1e-5
# Runs of loss scales, in sigmas. A narrow one lets short loops pull the longer ones into reach.
# A wide one first is needed where odometry is far off at every loop.
SCHEDULES = ((3.0,), (30.0, 10.0, 3.0))


def _doubtful(graph: FactorGraph) -> tuple[Ints, Ints]:
    """Every factor between two variables except odometry, and the size of its residual."""
    poses, edges = poses_of(graph), pose_edges(graph)
    closures = edges.indices[abs(np.searchsorted(poses, edges.first) - np.searchsorted(poses, edges.second)) > 1]
    sightings = np.append(graph.factors(Factor.XY).indices, graph.factors(Factor.RANGE_BEARING).indices)
    sizes = np.repeat([6 if is_spatial(graph) else 3, 2], [len(closures), len(sightings)])
    return np.append(closures, sightings), sizes


def remove_outliers(graph: FactorGraph, roots: Sequence[int], on_iteration: Listener) -> Ints:
    """Leaves the graph near its optimum without them. Returns the factors that were removed."""
    factors, sizes = _doubtful(graph)
    system, starts, ends = direct_system(graph), [Mover(graph)], []
    given_cost = _cost_at(graph, factors, SCHEDULES[0][-1])
    dead_reckon(graph, roots)
    place_landmarks(graph, np.setdiff1d(graph.variables(Variable.POINT), roots))
    if _cost_at(graph, factors, SCHEDULES[0][-1]) < given_cost:
        starts = [Mover(graph)]
    for schedule in SCHEDULES:
        starts[0].restore()
        for scale in schedule:
            graph.set_loss(factors.tolist(), Loss.GEMAN_MCCLURE, scale)
            cost = refine(graph, system, tolerance=1e-4, iterations=40, on_iteration=on_iteration)[0][-1]
        ends.append((cost, Mover(graph)))
    min(ends, key=lambda end: end[0])[1].restore()
    graph.set_loss(factors.tolist(), Loss.NONE)
    outliers = factors[graph.squared_residuals(factors) > chdtri(sizes, FALSE_ALARMS)]
    graph.remove_factors(outliers.tolist())
    return outliers


def _cost_at(graph: FactorGraph, factors: Ints, scale: float) -> float:
    graph.set_loss(factors.tolist(), Loss.GEMAN_MCCLURE, scale)
    return graph.chi2(robust=True)
