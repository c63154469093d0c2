"""Node reduction: tie each pose that is well localized on an earlier node rigidly to it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.batch.toro_constraints import (
    LEAST_WEIGHT,
    Constraints,
    between,
    compose,
    dimension,
    identity,
    inverse,
    matrices,
    totals,
    turned,
)

# A tie's limits, as multiples of the length and the variances of a median odometry step.
REACH = 0.75
VARIANCE = 10.0


@dataclass(frozen=True)
class Reduction:
    nodes: Ints  # the poses that are kept, in order
    constraints: Constraints  # between positions in `nodes`
    hosts: Ints  # by pose: the position in `nodes` of the node that carries it
    offsets: Floats  # by pose: where it is, seen from that node

    def expand(self, node_poses: Floats) -> Floats:
        return compose(node_poses[self.hosts], self.offsets)


def _choose_ties(constraints: Constraints, count: int, kept: Ints) -> Ints:
    """By pose, the forward constraint that ties it to an earlier pose, or -1.

    The earlier pose may be tied too; the limits hold for the whole way back to a kept node.
    """
    dim = dimension(constraints.measurements)
    shifts = constraints.measurements[:, :dim]
    rotations = matrices(constraints.measurements[:, dim:])
    lengths = np.linalg.norm(shifts, axis=1)
    spans = constraints.second - constraints.first
    odometry = spans == spans.min()
    reach = REACH * np.median(lengths[odometry])
    weakest = np.linalg.eigvalsh(constraints.shift_information)[:, 0]
    weights = np.column_stack([constraints.turn_weights, weakest.clip(min=LEAST_WEIGHT)])
    variances = (np.median(weights[odometry], axis=0) / weights).max(axis=1)
    usable = (lengths <= 2 * reach) & ~np.isin(constraints.second, kept)

    ties, doubt = np.full(count, -1), np.zeros(count)
    position, heading = np.zeros((count, dim)), np.tile(np.eye(dim), (count, 1, 1))
    order = np.argsort(constraints.second, kind="stable")
    for row in order[usable[order]]:
        earlier, pose = constraints.first[row], constraints.second[row]
        variance = doubt[earlier] + variances[row]
        if variance >= (VARIANCE if ties[pose] < 0 else doubt[pose]):
            continue
        place = position[earlier] + heading[earlier] @ shifts[row]
        if place @ place <= reach * reach:
            ties[pose], doubt[pose] = row, variance
            position[pose], heading[pose] = place, heading[earlier] @ rotations[row]
    return ties


def _follow_ties(constraints: Constraints, ties: Ints) -> tuple[Ints, Floats]:
    """By pose, the kept pose at the end of its ties, and its offset from that."""
    tied = ties >= 0
    hosts = np.where(tied, constraints.first[ties], np.arange(len(ties)))
    measurements = constraints.measurements[ties]
    offsets = np.where(tied[:, None], measurements, identity(measurements))
    while tied[hosts].any():
        hosts, offsets = hosts[hosts], compose(offsets[hosts], offsets)
    return hosts, offsets


def fuse(constraints: Constraints) -> Constraints:
    """One constraint for each pair of nodes: the weighted mean, with the summed information."""
    edges = constraints.forwards()
    if not len(edges):
        return edges
    keys = edges.first.astype(np.int64) * (edges.second.max() + 1) + edges.second
    _, leaders, groups = np.unique(keys, return_index=True, return_inverse=True)
    count, dim = len(leaders), dimension(edges.measurements)
    # Averaging the differences from one member keeps clear of where angles wrap.
    gaps = between(edges.measurements[leaders][groups], edges.measurements)
    information = turned(gaps, edges.shift_information)
    shift_information = totals(groups, information, count)
    shifts = np.linalg.pinv(shift_information, hermitian=True) @ totals(
        groups, information @ gaps[:, :dim, None], count
    )
    if dim == 3:
        gaps[gaps[:, -1] < 0, dim:] *= -1
    turn_weights = totals(groups, edges.turn_weights, count)
    turns = totals(groups, edges.turn_weights[:, None] * gaps[:, dim:], count)
    means = np.hstack([shifts[:, :, 0], turns / turn_weights[:, None]])
    return Constraints(
        edges.first[leaders],
        edges.second[leaders],
        compose(edges.measurements[leaders], means),
        turn_weights,
        turned(inverse(means), shift_information),
    )


def reduce_graph(constraints: Constraints, count: int, kept: Ints) -> Reduction:
    """Poses are numbered in the order driven. Those in `kept` are never tied."""
    edges = constraints.forwards()
    ties = _choose_ties(edges, count, kept)
    hosts, offsets = _follow_ties(edges, ties)
    nodes = np.flatnonzero(ties < 0)
    hosts = np.searchsorted(nodes, hosts)
    reached = compose(offsets[edges.first], edges.measurements)
    moved = Constraints(
        hosts[edges.first],
        hosts[edges.second],
        compose(reached, inverse(offsets)[edges.second]),
        edges.turn_weights,
        turned(offsets[edges.second], edges.shift_information),
    )
    return Reduction(nodes, fuse(moved), hosts, offsets)
