"""Simulated landmark graphs with known correspondences, for studying the engines alone."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.batch.guess import pose_edges
from loopy_sam_ros.batch.parts import is_spatial, poses_of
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
    lap = len(poses) // laps
    beside = np.sort(rng.integers(lap, size=math.ceil(LANDMARKS_PER_STEP * lap)))
    landmarks = poses[beside, :2] + rng.uniform(-0.7 * REACH_M, 0.7 * REACH_M, (len(beside), 2))
    return observe(poses, landmarks, rng, KNOWN_HEADING_SIGMA if linear else HEADING_SIGMA)


def simulate_survey(landmarks: int, seed: int = 0) -> SimulatedGraph:
    """A strip of forest 100 m wide and as long as it takes, mown in lanes that overlap in view."""
    rng, across = np.random.default_rng(seed), np.arange(0.0, 100.0, 4.0)
    lane, step = np.divmod(np.arange(landmarks // 4), len(across))
    x = np.where(lane % 2, across[::-1][step], across[step])
    poses = np.column_stack([x, 9.0 * lane, math.pi * (lane % 2)])
    trees = poses[:, :2].repeat(5, axis=0)[
        np.linspace(0, 5 * len(poses) - 1, landmarks).astype(int)
    ]
    return observe(poses, trees + rng.uniform((-2, -4.5), (2, 4.5), trees.shape), rng)


def with_lone_sightings(known: FactorGraph) -> FactorGraph:
    """A copy of a simulated graph in which every sighting is of a landmark of its own."""
    graph, edges, seen = FactorGraph(), known.factors(Factor.BETWEEN), known.factors(Factor.XY)
    graph.add_variables(Variable.POSE, known.values(known.variables(Variable.POSE)))
    graph.add_factors(
        Factor.BETWEEN, edges.first, edges.second, edges.measurements, edges.whiteners
    )
    points = graph.add_variables(Variable.POINT, known.values(seen.second))
    graph.add_factors(Factor.XY, seen.first, points, seen.measurements, seen.whiteners)
    return graph


def plant_false_closures(graph: FactorGraph, count: int, seed: int = 0) -> Ints:
    """Copy the measurements of some edges to random pairs of poses. Returns those pairs."""
    rng, edges, poses = np.random.default_rng(seed), pose_edges(graph), poses_of(graph)
    pairs = np.sort(rng.integers(len(poses) - 20, size=(count, 2)), axis=1) + np.array([0, 20])
    rows, kind = (
        rng.integers(len(edges.first), size=count),
        Factor.BETWEEN_3D if is_spatial(graph) else Factor.BETWEEN,
    )
    graph.add_factors(
        kind,
        poses[pairs[:, 0]],
        poses[pairs[:, 1]],
        edges.measurements[rows],
        edges.whiteners[rows],
    )
    return np.asarray(poses[pairs])


def observe(
    poses: Floats, landmarks: Floats, rng: np.random.Generator, heading_sigma: float = HEADING_SIGMA
) -> SimulatedGraph:
    """Odometry along the poses, and sightings of the landmarks, each of which must be in reach."""
    sigmas = [POSITION_SIGMA, POSITION_SIGMA, heading_sigma]
    motions = se2.between_all(poses[:-1], poses[1:]) + rng.normal(0, sigmas, (len(poses) - 1, 3))
    graph = FactorGraph()
    chain = graph.add_variables(Variable.POSE, integrate(poses[0], motions))
    whiteners = np.broadcast_to(noise.from_sigmas(sigmas), (len(motions), 3, 3))
    graph.add_factors(Factor.BETWEEN, chain[:-1], chain[1:], motions, whiteners)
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
