"""Solves a copy of the whole graph, and lays an atlas over the result. It runs beside the steps."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.batch import newton
from loopy_sam_ros.batch.system import column_owners
from loopy_sam_ros.engines.bounded.atlas import Atlas
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Variable
from loopy_sam_ros.sparse import supernodal_inverse
from loopy_sam_ros.sparse.supernodal import SupernodalCholesky

# Anchors lie along the path, at least this far apart. Beyond NEAR_M from the robot they thin out.
MOST_ANCHORS, LEAST_SPACING_M, NEAR_M = 56, 4.0, 30.0
# A factor serves for further steps until some pose has turned this much, or for this many.
STALE_TURN_RAD, STALE_STEPS = 0.02, 8
# Work is counted, never timed, so that runs repeat. A unit is about a microsecond on a laptop.
FIXED_WORK, WORK_TO_ORDER, WORK_TO_EVALUATE, MULTIPLICATIONS_PER_UNIT = 2000, 1.0, 0.2, 5000


class Effort(Enum):
    """The most iterations, and the fall in cost that ends them."""

    NONE = 0, 0.0  # only covariances
    ROUTINE = 6, 1.0
    FINAL = 60, 0.001


@dataclass(frozen=True)
class Solution:
    atlas: Atlas
    newest_pose: int
    covariances: Floats | None  # by variable: 3 x 3, or 2 x 2 in that one's corner
    work: float
    counts: dict[str, int]
    nonzeros: int


class _Steps:
    """Gauss-Newton steps that keep a factor for as long as it fits."""

    def __init__(self, graph: FactorGraph, factor: SupernodalCholesky) -> None:
        self._graph, self._factor, owners = graph, factor, column_owners(graph)
        self._yaws = 2 + np.flatnonzero(owners[2:] == owners[:-2])
        self._turned, self._age = np.inf, 0
        self.steps = self.factorizations = 0

    def step(self, damping: float) -> Floats:
        is_special = damping > 0 or self._graph.rotations_held
        refactor = is_special or self._turned > STALE_TURN_RAD or self._age >= STALE_STEPS
        if refactor:
            self._turned, self._age = np.inf if is_special else 0.0, 0
        step = self._factor.step(damping, refactor)
        self._turned += abs(step[self._yaws]).max()
        self._age, self.steps = self._age + 1, self.steps + 1
        self.factorizations += bool(refactor)
        return step

    def refresh(self, *, exactly: bool) -> None:
        """Make the factor that of the present values."""
        if exactly or self._turned > STALE_TURN_RAD:
            self._turned = np.inf
            self.step(0.0)


def choose_anchors(path: Floats) -> tuple[Ints, Ints, Floats]:
    """Their rows; each pose's nearer and farther anchor; and its share of the gap between those."""
    lengths = np.append(0.0, np.hypot(*np.diff(path[:, :2], axis=0).T)) + 1e-3
    weights = np.cumsum(lengths / (NEAR_M + np.hypot(*(path[:, :2] - path[-1, :2]).T)))
    count = int(min(MOST_ANCHORS, 2 + lengths.sum() / LEAST_SPACING_M))
    marks = np.linspace(weights[0], weights[-1], count)
    anchors = np.unique(np.searchsorted(weights, marks).clip(max=len(path) - 1))
    travel = np.cumsum(lengths)
    between = np.interp(travel, travel[anchors], np.arange(len(anchors)))
    nearer = between.round()
    farther = nearer + np.sign(between - nearer)
    return anchors, np.column_stack([nearer, farther]).astype(np.intc), 2 * abs(between - nearer)


def solve_globally(graph: FactorGraph, effort: Effort, *, with_covariances: bool) -> Solution:
    poses = graph.variables(Variable.POSE).astype(np.intc)
    rows, patches, shares = choose_anchors(graph.values(poses))
    anchors = poses[rows].tolist()
    factor = SupernodalCholesky(graph, anchors)
    steps, (iterations, enough) = _Steps(graph, factor), effort.value
    if iterations:
        tolerance = enough / max(graph.chi2(robust=True), 100.0)
        newton.refine(graph, steps, tolerance=tolerance, iterations=iterations)
    steps.refresh(exactly=effort is Effort.FINAL)
    joint = supernodal_inverse.joint_covariance(factor, anchors)
    centres = np.ascontiguousarray(graph.values(anchors)[:, :2])
    covariances = None
    if with_covariances:
        covariances = supernodal_inverse.marginals(factor, range(graph.variable_count), True)
    size = graph.factor_count + graph.variable_count
    work = FIXED_WORK + size * (WORK_TO_ORDER + WORK_TO_EVALUATE * steps.steps)
    work += steps.factorizations * (
        size * WORK_TO_EVALUATE + factor.multiplications / MULTIPLICATIONS_PER_UNIT
    )
    counts = {
        "global_solves": 1,
        "relinearizations": steps.steps,
        "rows_refactored": steps.factorizations * graph.variable_count,
    }
    atlas = Atlas(graph, centres, joint, poses, patches, shares)
    return Solution(atlas, int(poses[-1]), covariances, work, counts, factor.nonzeros)
