"""Taking a factor out must leave what a graph that never had it gives."""

import numpy as np
import pytest

from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.engines.exact import make_engine
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.sparse import covariance, substitution
from loopy_sam_ros.sparse.downdate import Downdater
from loopy_sam_ros.sparse.givens import Givens
from loopy_sam_ros.sparse.refactor import Refactorizer
from loopy_sam_ros.sparse.triangle import Triangle
from support.graphs import dense_covariance, dense_solve, difference, grow, grown

STRICT = {"relinearize_threshold": 0.0, "refactor_interval": 1}
WHITENER = (10, 0, 0, 10)


@pytest.fixture(params=SETTINGS["engine"].choices)
def config(request):
    return Config(engine=request.param)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("whitener", "is_safe"), [((2, 0, 1, 2), True), ((1e3, 0, 0, 1e3), False)])
def test_a_removal_restores_the_linear_system(seed, whitener, is_safe):
    graph, expected = grown(seed), grown(seed)
    triangle = Triangle(graph)
    Givens(triangle).absorb()
    Refactorizer(triangle).reorder()
    substitution.solve_all(triangle)
    before = [graph.value(v) for v in range(graph.variable_count)]

    rng = np.random.default_rng(seed)
    ends = (rng.choice(graph.variables(kind)) for kind in (Variable.POSE, Variable.POINT))
    wrong = graph.add_factor(Factor.XY, *ends, (1, 1), whitener)
    Givens(triangle).absorb()
    graph.remove_factors([wrong])
    assert Downdater(triangle).withdraw() == is_safe
    if is_safe:
        substitution.solve_all(triangle)
        for variable, value in enumerate(before):
            np.testing.assert_allclose(graph.value(variable), value, atol=1e-9)
        joint = covariance.joint_covariance(triangle, range(graph.variable_count))
        np.testing.assert_allclose(joint, dense_covariance(expected), atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("count", [1, 20])
def test_a_planted_wrong_match_leaves_no_trace(config, seed, count):
    strict = config.updated(STRICT)
    assert difference(planted_run(strict, seed, count), planted_run(strict, seed, 0)) < 1e-8
    # On defaults, each engine stops a little short of the optimum with or without the match.
    optimum = dense_solve(grown(seed, poses=60), 5)
    clean, planted = (difference(planted_run(config, seed, n), optimum) for n in (0, count))
    assert planted < clean + 0.002


def planted_run(config, seed, count):
    engine = make_engine(FactorGraph(), config)
    graph, planted = engine.graph, []
    for step, pose in enumerate(grow(graph, seed, poses=60)):
        if step == 25:
            point = graph.variables(Variable.POINT)[0]
            planted = [
                graph.add_factor(Factor.XY, pose, point, (1, 1), WHITENER) for _ in range(count)
            ]
        if step == 45:
            graph.remove_factors(planted)
        engine.update()
    for _ in range(10):
        engine.update()
    return engine.estimate()


@pytest.mark.parametrize("method", ["exact", "tree"])
def test_a_landmark_can_be_removed_whole(config, method):
    engine = make_engine(grown(3), config.updated({**STRICT, "covariance": method}))
    graph, optimum = engine.graph, dense_solve(grown(3))
    engine.update()
    poses = graph.variables(Variable.POSE).tolist()
    ghost = graph.add_variable(Variable.POINT, (2, 2))
    factors = [graph.add_factor(Factor.XY, pose, ghost, (1, 1), WHITENER) for pose in poses[5:8]]
    engine.update()
    with pytest.raises(ValueError, match="still has factors"):
        graph.remove_variable(ghost)
    graph.remove_factors(factors)
    graph.remove_variable(ghost)
    for _ in range(10):
        engine.update()
    assert ghost not in graph.variables(Variable.POINT)
    assert difference(optimum, engine.estimate()) < 1e-8
    assert np.isfinite(engine.marginals(poses)).all()


def test_a_restart_follows_rewritten_factors(config):
    engine = make_engine(grown(2), config.updated(STRICT))
    engine.update()
    expected = grown(2)
    for graph in (engine.estimate(), expected):
        table = graph.factors(Factor.BETWEEN)
        graph.rewrite_factors(table.indices, 1.02 * table.measurements, table.whiteners / 2)
    engine.restart()
    for _ in range(10):
        engine.update()
    assert difference(engine.estimate(), dense_solve(expected)) < 1e-8
