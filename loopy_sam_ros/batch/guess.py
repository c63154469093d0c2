"""Initial values that need no guess of their own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.batch.parts import is_spatial, poses_of
from loopy_sam_ros.geometry import se2, se3
from loopy_sam_ros.graph.factor_graph import FactorGraph, FactorTable
from loopy_sam_ros.graph.kinds import Factor, Variable

# Keeps a rotation that nothing determines where it is, as a share of the usual weight.
STAY_WEIGHT = 1e-12


def pose_edges(graph: FactorGraph) -> FactorTable:
    return graph.factors(Factor.BETWEEN_3D if is_spatial(graph) else Factor.BETWEEN)


def dead_reckon(graph: FactorGraph, roots: Sequence[int]) -> None:
    """Chain the edges out from the roots, preferring those between successive poses."""
    poses, edges = poses_of(graph), pose_edges(graph)
    space: Any = se3 if is_spatial(graph) else se2
    count, known = len(poses), np.searchsorted(poses, roots)
    first, second = np.searchsorted(poses, edges.first), np.searchsorted(poses, edges.second)
    low, high = np.minimum(first, second), np.maximum(first, second)
    keys, rows = np.unique(low * count + high, return_index=True)
    # Node `count` is the world, to which the roots are joined.
    lengths = np.concatenate([1.0 + (high - low)[rows], np.ones(len(known))])
    ends = np.append(low[rows], known), np.append(high[rows], np.full(len(known), count))
    tree = minimum_spanning_tree(sparse.coo_matrix((lengths, ends), shape=(count + 1,) * 2))
    parents = breadth_first_order(tree, count, directed=False)[1].astype(np.int64)
    parents[parents < 0] = count
    relative = np.vstack([graph.values(poses), space.IDENTITY])
    if len(hung := np.flatnonzero(parents < count)):
        pairs = np.sort([hung, parents[hung]], axis=0)
        edge = rows[np.searchsorted(keys, pairs[0] * count + pairs[1])]
        forward = edges.measurements[edge]
        backward = space.between_all(forward, np.array(space.IDENTITY))
        relative[hung] = np.where((second[edge] == hung)[:, None], forward, backward)
    while len(hung := np.flatnonzero(parents < count)):  # each round halves the tree's depth
        relative[hung] = space.compose_all(relative[parents[hung]], relative[hung])
        parents[hung] = parents[parents[hung]]
    graph.set_values(poses, relative[:count])


def place_landmarks(graph: FactorGraph, landmarks: Ints) -> None:
    """Put each of these where its first sighting says."""
    for kind in (Factor.RANGE_BEARING, Factor.XY):
        table = graph.factors(kind)
        points, rows = np.unique(table.second, return_index=True)
        if len(rows := rows[np.isin(points, landmarks)]):
            seen = _sightings(table, kind)[rows]
            local = np.column_stack([seen.real, seen.imag, np.zeros(len(rows))])
            places = se2.compose_all(graph.values(table.first[rows]), local)
            graph.set_values(table.second[rows], places[:, :2])


def median_place(graph: FactorGraph, kind: Factor, factors: Ints) -> Floats:
    """Where most of these sightings put their landmark."""
    table = graph.table(kind, factors)
    poses = graph.values(table.first)
    places = poses[:, :2] @ (1, 1j) + np.exp(1j * poses[:, 2]) * _sightings(table, kind)
    return np.array([np.median(places.real), np.median(places.imag)])


def _sightings(table: FactorTable, kind: Factor) -> Any:
    a, b = table.measurements.T
    return a + 1j * b if kind == Factor.XY else a * np.exp(1j * b)


def _rows(size: int, weights: Floats, *terms: tuple[Ints, Any]) -> Any:
    """One equation for each weight: the sum of coefficient * unknown over the terms is zero."""
    columns = np.column_stack([column for column, _ in terms])
    entries = np.column_stack([coefficient * weights for _, coefficient in terms])
    starts = len(terms) * np.arange(len(weights) + 1)
    return sparse.csr_matrix((entries.ravel(), columns.ravel(), starts), (len(weights), size))


def _least_squares(matrix: Any, values: Any, held: Ints) -> Any:
    """Minimize the size of matrix * values, with some rows of the values held."""
    free = np.setdiff1d(np.arange(len(values)), held)
    normal = (matrix.conj().T @ matrix).tocsr()[free]
    square = normal[:, free]
    diagonal = square.diagonal().real
    stay = STAY_WEIGHT * np.where(diagonal > 0, diagonal, 1.0)
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0}
    factor = splu((square + sparse.diags(stay)).tocsc(), options={"SymmetricMode": True}, **options)
    solved = values.copy()
    solved[free] = factor.solve(-(normal[:, held] @ values[held]))
    return solved


def _strength(whiteners: Floats, columns: slice) -> Floats:
    """One weight for some of a measurement's axes."""
    return np.asarray(np.sqrt(np.square(whiteners[:, :, columns]).sum(axis=1).mean(axis=1)))


def relax_rotations(graph: FactorGraph, roots: Sequence[int]) -> None:
    """Chordal relaxation: drop the condition that rotations are rotations, which leaves a linear
    problem, and then take the nearest true ones. Positions are left as they are.

    `roots` may include landmarks."""
    if not np.isin(poses_of(graph), roots).all():
        (_relax_in_space if is_spatial(graph) else _relax_in_plane)(graph, roots)


def _relax_in_plane(graph: FactorGraph, roots: Sequence[int]) -> None:
    """With complex numbers. Landmarks say something of headings only by way of positions, so
    where there are any, the positions are unknowns too."""
    poses, edges = graph.variables(Variable.POSE), graph.factors(Factor.BETWEEN)
    values, count = graph.values(poses), len(poses)
    has_landmarks = len(graph.variables(Variable.POINT)) > 0
    size = count + has_landmarks * graph.variable_count
    unknowns = np.zeros(size, complex)
    unknowns[:count], held = np.exp(1j * values[:, 2]), np.flatnonzero(np.isin(poses, roots))
    first, second = np.searchsorted(poses, edges.first), np.searchsorted(poses, edges.second)
    turns = np.exp(1j * edges.measurements[:, 2])
    blocks = [_rows(size, _strength(edges.whiteners, slice(2, 3)), (second, -1), (first, turns))]
    if has_landmarks:
        unknowns[count + poses] = values[:, :2] @ (1, 1j)
        points = np.setdiff1d(roots, poses)
        unknowns[count + points] = graph.values(points) @ (1, 1j)
        held = np.append(held, count + np.array(roots))
        for kind in (Factor.BETWEEN, Factor.XY, Factor.RANGE_BEARING):
            table = graph.factors(kind)
            is_edge, columns = (
                kind == Factor.BETWEEN,
                slice(1 if kind == Factor.RANGE_BEARING else 2),
            )
            seen = table.measurements[:, :2] @ (1, 1j) if is_edge else _sightings(table, kind)
            terms = (count + table.second, -1), (count + table.first, 1)
            turn = np.searchsorted(poses, table.first), seen
            blocks.append(_rows(size, _strength(table.whiteners, columns), *terms, turn))
    values[:, 2] = np.angle(_least_squares(sparse.vstack(blocks), unknowns, held)[:count])
    graph.set_values(poses, values)


def _relax_in_space(graph: FactorGraph, roots: Sequence[int]) -> None:
    """The unknowns are the rows of each transposed rotation matrix."""
    poses, edges = graph.variables(Variable.POSE_3D), graph.factors(Factor.BETWEEN_3D)
    values, size = graph.values(poses), 3 * len(poses)
    first, second = (
        3 * np.searchsorted(poses, edges.first),
        3 * np.searchsorted(poses, edges.second),
    )
    turns, weights = (
        se3.rotations(edges.measurements).as_matrix(),
        _strength(edges.whiteners, slice(3, 6)),
    )
    blocks = [
        _rows(size, weights, (second + i, -1), *((first + j, turns[:, j, i]) for j in range(3)))
        for i in range(3)
    ]
    unknowns = se3.rotations(values).inv().as_matrix().reshape(size, 3)
    held = (3 * np.searchsorted(poses, roots)[:, None] + np.arange(3)).ravel()
    left, _, right = np.linalg.svd(
        _least_squares(sparse.vstack(blocks), unknowns, held).reshape(-1, 3, 3)
    )
    left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
    values[:, 3:] = Rotation.from_matrix(left @ right).inv().as_quat()
    graph.set_values(poses, values)
