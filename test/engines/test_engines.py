"""What every engine must do."""

import numpy as np
import pytest

from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.engines.exact import make_engine
from loopy_sam_ros.engines.exact.graph_replay import GraphReplay
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Loss, Variable
from loopy_sam_ros.io.graphs.reader import read_graph
from support.graphs import columns_of, dense_covariance, dense_solve, difference, grow, grown

STRICT = {"relinearize_threshold": 0.0, "refactor_interval": 1}


@pytest.fixture(params=SETTINGS["engine"].choices)
def config(request):
    return Config(engine=request.param)


def solved(config, seed, settle=0, **options):
    engine = make_engine(FactorGraph(), config)
    for _ in grow(engine.graph, seed, **options):
        engine.update()
    for _ in range(settle):
        engine.update()
    return engine


@pytest.mark.parametrize("landmarks", [0, 8])
@pytest.mark.parametrize("seed", range(3))
def test_estimates_and_covariances_equal_dense_algebra(config, seed, landmarks):
    engine = solved(config.updated(STRICT), seed, settle=10, landmarks=landmarks)
    optimum = dense_solve(grown(seed, landmarks=landmarks))
    assert difference(engine.estimate(), optimum) < 1e-8
    covariance, columns = dense_covariance(optimum), columns_of(optimum)
    poses = optimum.variables(Variable.POSE).tolist()
    expected = [covariance[np.ix_(columns[pose], columns[pose])] for pose in poses]
    np.testing.assert_allclose(engine.marginals(poses), expected, rtol=0, atol=1e-8)
    np.testing.assert_allclose(engine.marginal(poses[-1]), expected[-1], rtol=0, atol=1e-8)
    chosen = [*optimum.variables(Variable.POINT).tolist(), poses[-1]]
    rows = np.concatenate([columns[variable] for variable in chosen])
    joint = engine.joint_covariance(chosen)
    np.testing.assert_allclose(joint, covariance[np.ix_(rows, rows)], rtol=0, atol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_default_settings_come_close_to_the_optimum(config, seed):
    graph = solved(config, seed, poses=80, noise=0.08).estimate()
    assert graph.chi2() < 1.01 * dense_solve(grown(seed, poses=80, noise=0.08), 6).chi2()


def test_one_value_is_the_same_as_in_the_whole_estimate(config):
    engine = solved(config, 1)
    values = [engine.value(variable) for variable in range(engine.graph.variable_count)]
    assert values == [engine.estimate().value(v) for v in range(engine.graph.variable_count)]


@pytest.mark.parametrize(("loss", "reach"), [(Loss.HUBER, 0.3), (Loss.CAUCHY, 0.02)])
def test_a_robust_loss_discounts_an_outlier(config, loss, reach):
    engine = make_engine(FactorGraph(), config.updated(STRICT))
    point = engine.graph.add_variable(Variable.POINT, (0, 0))
    for x in [0] * 10 + [50]:
        engine.graph.add_factor(Factor.POINT_PRIOR, point, -1, (x, 0), (1, 0, 0, 1), loss, 2.0)
        engine.update()
    for _ in range(5):
        engine.update()
    assert 0 < engine.value(point)[0] < reach  # the plain mean is 4.5


@pytest.mark.parametrize(
    ("name", "best"),
    [("victoria_park.txt", 6184.12), ("intel.g2o", 45.005), ("MIT.g2o", 41.163)],
)
def test_real_graphs_end_within_one_percent_of_the_optimum(config, data, name, best):
    graph = read_graph(data / "graphs" / name).graph
    replay = GraphReplay(graph, config)
    assert sum(1 for _ in replay.steps()) == len(graph.variables(Variable.POSE))
    replay.finish()
    assert graph.chi2() == pytest.approx(best, rel=0.01)


def test_a_long_noisy_exploration_stays_finite(config):
    rng, graph = np.random.default_rng(0), FactorGraph()
    motions = rng.normal((50, 0, 0), (0.01, 0.01, 0.02), (6000, 3))
    poses = graph.add_variables(Variable.POSE, np.zeros((6001, 3)))
    graph.add_factors(
        Factor.BETWEEN, poses[:-1], poses[1:], motions, [np.diag([100, 100, 50])] * 6000
    )
    replay = GraphReplay(graph, config)
    list(replay.steps())
    replay.finish()
    assert graph.chi2() < 1
    priors = replay.engine.graph.factors(Factor.POSE_PRIOR).indices
    assert (len(priors) > 1) == (config.engine == "qr")
