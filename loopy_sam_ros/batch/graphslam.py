"""GraphSLAM's linear step: reduce the landmarks out, solve the path, recover the landmarks.

After Thrun and Montemerlo, "The GraphSLAM Algorithm" (IJRR 2006).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.batch.newton import System
from loopy_sam_ros.batch.parts import poses_of
from loopy_sam_ros.batch.system import column_owners, jacobian_rows
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Variable
from loopy_sam_ros.sparse.supernodal import SupernodalCholesky

# Reducing a landmark links all the poses that saw it. Up to this many links for each sighting,
# the reduced matrix is formed and factorized.
MOST_LINKS_PER_SIGHTING = 30
CG_TOLERANCE = 1e-7
MAX_CG_ITERATIONS = 3000
_REGULARIZATION = 1e-13


def reduced_system(graph: FactorGraph) -> System:
    second = graph.ends()[:, 1]
    counts = np.bincount(second[second >= 0], minlength=graph.variable_count)
    sightings = counts[graph.variables(Variable.POINT)].astype(float)
    if sightings @ sightings <= MOST_LINKS_PER_SIGHTING * sightings.sum():
        return SupernodalCholesky(graph, poses_of(graph).tolist())
    return IterativeSystem(graph)


def conjugate_gradients(
    multiply: Callable[[Floats], Floats], precondition: Callable[[Floats], Floats], rhs: Floats
) -> Floats:
    """scipy's own has no tolerance argument that all the supported versions share."""
    solution, residual = np.zeros_like(rhs), rhs.copy()
    direction = precondition(residual)
    size = first_size = residual @ direction
    for _ in range(MAX_CG_ITERATIONS):
        image = multiply(direction)
        if not (size > CG_TOLERANCE**2 * first_size and direction @ image > 0):
            break
        length = size / (direction @ image)
        solution += length * direction
        residual -= length * image
        preconditioned = precondition(residual)
        size, last_size = residual @ preconditioned, size
        direction = preconditioned + size / last_size * direction
    return solution


class IterativeSystem:
    """Applies the reduced matrix without forming it. The preconditioner is the path's own matrix
    with the landmarks held, which leaves about one iteration for each landmark at most."""

    def __init__(self, graph: FactorGraph) -> None:
        self._graph = graph
        is_landmark = np.isin(column_owners(graph), graph.variables(Variable.POINT))
        self._path, self._map = np.flatnonzero(~is_landmark), np.flatnonzero(is_landmark)

    def step(self, damping: float) -> Floats:
        *entries, residuals = jacobian_rows(self._graph)
        size = len(self._path) + len(self._map)
        jacobian = sparse.csr_matrix(tuple(entries), shape=(len(residuals), size))
        information, rhs = (jacobian.T @ jacobian).tocsr(), -(jacobian.T @ residuals)
        diagonal = information.diagonal()
        # What is held has no information, and any positive diagonal leaves it where it is.
        information += sparse.diags(
            np.where(diagonal > 0, (damping + _REGULARIZATION) * diagonal, 1)
        )
        path_rows = information[self._path]
        path, links = path_rows[:, self._path], path_rows[:, self._map]
        landmarks = information[self._map][:, self._map]
        (xx, yy), xy = landmarks.diagonal().reshape(-1, 2).T, landmarks.diagonal(1)[::2]
        inverses = (np.array([[yy, -xy], [-xy, xx]]) / (xx * yy - xy * xy)).transpose(2, 0, 1)
        covariance = sparse.bsr_matrix((inverses, np.arange(len(xx)), np.arange(len(xx) + 1)))
        gains = (covariance @ links.T).tocsr()
        factor = splu(path.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        step = np.empty(size)
        step[self._path] = conjugate_gradients(
            lambda x: path @ x - links @ (gains @ x),
            factor.solve,
            rhs[self._path] - gains.T @ rhs[self._map],
        )
        step[self._map] = covariance @ rhs[self._map] - gains @ step[self._path]
        return step
