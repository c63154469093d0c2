import numpy as np
import pytest

from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.sparse import substitution
from loopy_sam_ros.sparse.covariance import SparseInverse, joint_covariance
from loopy_sam_ros.sparse.givens import Givens
from loopy_sam_ros.sparse.refactor import Refactorizer
from loopy_sam_ros.sparse.triangle import Triangle
from support.graphs import columns_of, dense_covariance, dense_solve, difference, grow, grown


def incremental(seed, after_step, **options):
    graph = FactorGraph()
    triangle = Triangle(graph)
    givens, refactorizer = Givens(triangle), Refactorizer(triangle)
    for step, _ in enumerate(grow(graph, seed, **options)):
        givens.absorb()
        after_step(step, triangle, refactorizer)
    return graph, triangle, refactorizer


@pytest.mark.parametrize("period", [1, 3, 7, 1000])
@pytest.mark.parametrize("seed", range(6))
def test_updates_and_reorderings_equal_dense_algebra(seed, period):
    def reorder(step, triangle, refactorizer):
        if step % period == period - 1:
            refactorizer.reorder()

    options = {"landmarks": 8 * (seed % 3)}
    graph, triangle, _ = incremental(seed, reorder, **options)
    covariance, columns = dense_covariance(graph), columns_of(graph)
    for kind in (Variable.POSE, Variable.POINT):
        variables = graph.variables(kind).tolist()
        marginals = SparseInverse(triangle).marginals(variables)
        for variable, marginal in zip(variables, marginals, strict=True):
            block = np.ix_(columns[variable], columns[variable])
            np.testing.assert_allclose(marginal, covariance[block], rtol=0, atol=1e-8)
    chosen = np.random.default_rng(seed).permutation(graph.variable_count)[:6].tolist()
    rows = np.concatenate([columns[variable] for variable in chosen])
    joint = joint_covariance(triangle, chosen)
    np.testing.assert_allclose(joint, covariance[np.ix_(rows, rows)], rtol=0, atol=1e-8)
    substitution.solve_all(triangle)
    assert difference(graph, dense_solve(grown(seed, **options), iterations=1)) < 1e-8


@pytest.mark.parametrize("seed", range(4))
def test_partial_relinearization_reaches_the_optimum(seed):
    partial = []

    def relinearize(step, triangle, refactorizer):
        substitution.sweep(triangle, 0.005, 0.005)
        before = refactorizer.rows_refactored
        refactorizer.relinearize()
        partial.append(refactorizer.rows_refactored - before < triangle.variable_count)

    options = {"poses": 60, "closures": 0.05, "landmarks": 0, "noise": 0.005}
    graph, triangle, _ = incremental(seed, relinearize, **options)
    substitution.solve_all(triangle)
    assert sum(partial) > 20
    assert difference(graph, dense_solve(grown(seed, **options))) < 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_batches_by_refactorization_equal_dense_algebra(seed):
    graph, options = FactorGraph(), {"poses": 90, "closures": 0, "revisit": False}
    triangle = Triangle(graph)
    givens, refactorizer = Givens(triangle), Refactorizer(triangle)
    for step, _ in enumerate(grow(graph, seed, **options)):
        if step < 60:
            givens.absorb()
            refactorizer.reorder()
        elif step % 10 == 9:
            refactorizer.absorb()
    substitution.solve_all(triangle)
    assert difference(graph, dense_solve(grown(seed, **options), iterations=1)) < 1e-8


@pytest.mark.parametrize("spared_share", [0, 0.1])
def test_a_past_that_has_only_shifted_is_spared(spared_share):
    def chain():
        graph, count = FactorGraph(), 200
        poses = graph.add_variables(Variable.POSE, np.outer(np.arange(count), (1, 0, 0)))
        motions = np.tile((1.0, 0, 0), (count - 1, 1))
        motions[-5:, 2] = 0.05
        graph.add_factor(Factor.POSE_PRIOR, 0, -1, (3, 4, 0), np.eye(3).ravel())
        graph.add_factors(Factor.BETWEEN, poses[:-1], poses[1:], motions, [np.eye(3)] * 199)
        return graph

    graph = chain()
    triangle = Triangle(graph)
    Givens(triangle).absorb()
    refactorizer = Refactorizer(triangle)
    refactorizer.reorder()
    before = refactorizer.rows_refactored
    for _ in range(3):
        substitution.sweep(triangle, 1e-4, 1e-4)
        refactorizer.relinearize(spared_share)
    substitution.solve_all(triangle)
    assert (refactorizer.rows_refactored - before < 200) == (spared_share > 0)
    assert difference(graph, dense_solve(chain(), 4)) < 1e-3


def test_a_fresh_factorization_equals_dense_algebra():
    graph = grown(3)
    triangle = Triangle(graph)
    Refactorizer(triangle).absorb()
    substitution.solve_all(triangle)
    assert difference(graph, dense_solve(grown(3), iterations=1)) < 1e-8


def test_the_ordering_leaves_a_hub_to_the_end():
    graph = FactorGraph()
    hub = graph.add_variable(Variable.POINT, (0, 0))
    poses = graph.add_variables(Variable.POSE, np.ones((500, 3)))
    graph.add_factors(Factor.POSE_PRIOR, poses, -1, np.ones((500, 3)), [np.eye(3)] * 500)
    graph.add_factors(Factor.XY, poses, hub, np.ones((500, 2)), [np.eye(2)] * 500)
    triangle = Triangle(graph)
    Refactorizer(triangle).absorb()
    assert triangle.nonzeros <= 500 * 3 * 5 + 10


def test_an_unsolved_variable_is_refused():
    graph = grown(0, poses=3)
    with pytest.raises(IndexError, match="update first"):
        substitution.solve(Triangle(graph), [0])
