"""Simulated landmark graphs with known correspondences, for studying the engines alone."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph import noise
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.sim.sensors import integrate

STEP_M = 1.0
REACH_M = 6.0
LANDMARKS_PER_STEP = 0.35
POSITION_SIGMA = 0.03
HEADING_SIGMA = 0.003
SIGHTING_SIGMA = 0.1
# With headings this well known, every measurement is linear in the positions.
KNOWN_HEADING_SIGMA = 1e-6


@dataclass(frozen=True)
class SimulatedGraph:
    """The graph's values are dead reckoning. Its poses come first, then its landmarks."""

    graph: FactorGraph
    poses: Floats
    landmarks: Floats


def _evenly(curve: NDArray[np.complexfloating[Any, Any]], steps: int) -> Floats:
    """Poses one step apart along a curve of complex points, starting at the origin."""
    lengths = np.append(0.0, np.cumsum(abs(np.diff(curve))))
    points = np.interp(np.linspace(0, lengths[-1], steps), lengths, curve)
    points *= (steps - 1) * STEP_M / lengths[-1]
    poses = np.column_stack([points.real, points.imag, np.angle(np.gradient(points))])
    return se2.between_all(poses[0], poses)


def _eights(steps: int, laps: int) -> Floats:
    turn = np.linspace(0, laps * math.tau, 20 * steps)
    return _evenly(np.sin(turn) + 0.5j * np.sin(2 * turn), steps)


def _exploration(steps: int) -> Floats:
    along = np.linspace(0, steps, 4 * steps)
    return _evenly(along + 15j * np.sin(along / 40), steps)


# name: the route, its default steps, and how often it covers the same ground
ROUTES: dict[str, tuple[Callable[[int], Floats], int, int]] = {
    "eight": (lambda steps: _eights(steps, 1), 5000, 1),
    "double-eight": (lambda steps: _eights(steps, 2), 5000, 2),
    "exploration": (_exploration, 50_000, 1),
}


def simulate_graph(
    route: str, steps: int | None = None, *, linear: bool = False, seed: int = 0
) -> SimulatedGraph:
    make_route, default_steps, laps = ROUTES[route]
    poses, rng = make_route(steps or default_steps), np.random.default_rng(seed)
    sigmas = [POSITION_SIGMA, POSITION_SIGMA, KNOWN_HEADING_SIGMA if linear else HEADING_SIGMA]
    motions = se2.between_all(poses[:-1], poses[1:]) + rng.normal(0, sigmas, (len(poses) - 1, 3))
    graph = FactorGraph()
    chain = graph.add_variables(Variable.POSE, integrate(poses[0], motions))
    whiteners = np.broadcast_to(noise.from_sigmas(sigmas), (len(motions), 3, 3))
    graph.add_factors(Factor.BETWEEN, chain[:-1], chain[1:], motions, whiteners)

    lap = len(poses) // laps
    beside = np.sort(rng.integers(lap, size=math.ceil(LANDMARKS_PER_STEP * lap)))
    landmarks = poses[beside, :2] + rng.uniform(-0.7 * REACH_M, 0.7 * REACH_M, (len(beside), 2))
    pairs = KDTree(poses[:, :2]).sparse_distance_matrix(
        KDTree(landmarks), REACH_M, output_type="ndarray"
    )
    pairs.sort(order=["i", "j"])
    as_poses = np.column_stack([landmarks, np.zeros(len(landmarks))])
    seen = se2.between_all(poses[pairs["i"]], as_poses[pairs["j"]])
    seen[:, :2] += rng.normal(0, SIGHTING_SIGMA, (len(seen), 2))
    first = np.unique(pairs["j"], return_index=True)[1]
    guesses = se2.compose_all(graph.values(pairs["i"][first]), seen[first])
    points = graph.add_variables(Variable.POINT, guesses[:, :2])
    whiteners = np.broadcast_to(np.eye(2) / SIGHTING_SIGMA, (len(seen), 2, 2))
    graph.add_factors(Factor.XY, pairs["i"], points[pairs["j"]], seen[:, :2], whiteners)
    return SimulatedGraph(graph, poses, landmarks)
