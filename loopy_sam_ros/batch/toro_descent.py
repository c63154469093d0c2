"""Preconditioned stochastic gradient descent on a spanning tree of the poses."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csgraph, csr_matrix

from loopy_sam_ros.arrays import Flags, Floats, Ints
from loopy_sam_ros.batch.toro_constraints import Constraints, between, dimension, matrices
from loopy_sam_ros.batch.toro_tree import Tree
from loopy_sam_ros.graph.factor_graph import as_indices

# Learning rates. At 1, the constraints that cross a node move it by about their mean error.
OPENING_RATE = 1e8
LAST_RATE = 0.03


def spanning_tree(constraints: Constraints, count: int, held: Ints) -> tuple[Ints, Ints]:
    """The nodes, parents first, and each node's parent; a root's is -1.

    A node hangs from a held one by the path with the least variance in heading, which keeps the
    error round a loop small. A part with no held node keeps its first one in place.
    """
    ends = np.sort([constraints.first, constraints.second], axis=0)
    lengths = csr_matrix((constraints.turn_weights, tuple(ends)), shape=(count, count))
    lengths.data = 1 / lengths.data
    parts = csgraph.connected_components(lengths, directed=False)[1]
    firsts = np.unique(parts, return_index=True)[1]
    roots = np.union1d(held, np.delete(firsts, parts[held]))
    parent = csgraph.dijkstra(
        lengths, directed=False, indices=roots, return_predecessors=True, min_only=True
    )[1].clip(min=-1)
    branches = np.ones(count), (parent + 1, np.arange(count) + 1)
    from_map = csr_matrix(branches, shape=(count + 1, count + 1))
    return csgraph.breadth_first_order(from_map, 0, return_predecessors=False)[1:] - 1, parent


class Descent:
    """A node's turn is in its parent's frame. Its shift from the parent is in the map's frame,
    so that a small turn near the root does not swing every far branch out of place.
    """

    def __init__(self, poses: Floats, constraints: Constraints, held: Ints) -> None:
        dim = dimension(poses)
        nodes, parent = spanning_tree(constraints, len(poses), held)
        self._place = np.argsort(nodes)
        parent = np.where(parent < 0, -1, self._place[parent])[nodes]
        self._first = as_indices(self._place[constraints.first])
        second = as_indices(self._place[constraints.second])
        self._tree = Tree(as_indices(parent), self._first, second)
        self._rng = np.random.default_rng(0)

        poses, free = poses[nodes], parent >= 0
        self._shifts, self._turns = poses[:, :dim].copy(), poses[:, dim:].copy()
        self._shifts[free] -= poses[parent[free], :dim]
        self._turns[free] = between(poses[parent[free]], poses[free])[:, dim:]
        self._planar = dim == 2

        self._measured_shifts = constraints.measurements[:, :dim, None].copy()
        self._measured_turns = constraints.measurements[:, dim:].copy()
        self._turn_weights = constraints.turn_weights
        weights, axes = np.linalg.eigh(constraints.shift_information)
        self._axis_weights, self._axes = weights.clip(min=0), matrices(self._measured_turns) @ axes
        self._turn_compliance = self._compliance(constraints.turn_weights, free)
        self._shift_compliance = self._compliance(constraints.shift_weights, free)
        self._lengths = self._tree.path_sums(np.ones(len(poses)))
        # High enough for one constraint to move the node that the most constraints cross.
        self._first_rate = self._tree.loads(np.ones(len(constraints))).max()

    def _compliance(self, weights: Floats, free: Flags) -> Floats:
        """The preconditioner: the inverse of the Hessian's diagonal. Roots do not give."""
        return np.divide(1, self._tree.loads(weights), out=np.zeros(len(free)), where=free)

    def step(self, progress: float) -> Floats:
        """Visit every constraint once, and return the poses. `progress` runs from 0 to 1."""
        if progress == 0:
            # Meeting short paths first, and in full, undoes the guess before long loops are closed.
            rate, order = OPENING_RATE, as_indices(np.argsort(self._lengths, kind="stable"))
        else:
            rate = self._first_rate * (LAST_RATE / self._first_rate) ** progress
            order = as_indices(self._rng.permutation(len(self._first)))
        turns = self._turn(rate, order)
        return np.hstack([self._shift(rate, order, turns), turns])[self._place]

    def _turn(self, rate: float, order: Ints) -> Floats:
        sweep = self._tree.sweep_angles if self._planar else self._tree.sweep_rotations
        pulls = rate * self._turn_weights
        sweep(self._turns, self._turn_compliance, self._measured_turns, pulls, order)
        return (self._tree.add_down if self._planar else self._tree.multiply_down)(self._turns)

    def _shift(self, rate: float, order: Ints, turns: Floats) -> Floats:
        into_map = matrices(turns)[self._first]
        measured, axes = (into_map @ self._measured_shifts)[:, :, 0], into_map @ self._axes
        pulls = rate * self._axis_weights
        self._tree.sweep_shifts(self._shifts, self._shift_compliance, measured, axes, pulls, order)
        return self._tree.add_down(self._shifts)
