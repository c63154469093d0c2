import numpy as np
import pytest

from loopy_sam_ros.config import Config
from loopy_sam_ros.engines.exact.field import Field
from loopy_sam_ros.engines.exact.gauss_seidel import relax
from loopy_sam_ros.engines.exact.graph_replay import GraphReplay
from loopy_sam_ros.engines.exact.intersection import intersection_gains
from loopy_sam_ros.engines.exact.wildfire import WildfireEngine
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.sim.graphs import simulate_graph
from support.graphs import columns_of, dense_covariance, dense_solve, difference, grow, grown

PAPER = Config(engine="wildfire", wildfire_correction=False)
# One linearization, and messages until nothing moves.
LINEAR = PAPER.updated(
    {"wildfire_threshold": 1e-13, "wildfire_budget": 10**7, "wildfire_interval": 10**9}
)


def solved(config, seed, **options):
    engine = WildfireEngine(FactorGraph(), config)
    for _ in grow(engine.graph, seed, **options):
        engine.update()
    return engine


def at_once(config, graph):
    engine = WildfireEngine(graph, config)
    engine.update()
    return engine


def exact_marginals(graph, kind):
    covariance, columns = dense_covariance(graph), columns_of(graph)
    return np.array([covariance[np.ix_(columns[v], columns[v])] for v in graph.variables(kind)])


def tree_with_priors(seed):
    graph = grown(seed, poses=25, closures=0, revisit=False)
    for kind, variable in (
        (Factor.POSE_PRIOR, Variable.POSE),
        (Factor.POINT_PRIOR, Variable.POINT),
    ):
        last = graph.variables(variable)[-1]
        value = np.array(graph.value(last))
        graph.add_factor(kind, last, -1, value + 0.05, np.eye(len(value)).ravel())
    return graph


@pytest.mark.parametrize("seed", range(5))
def test_on_a_tree_means_and_covariances_are_exact(seed):
    engine = at_once(LINEAR, tree_with_priors(seed))
    for kind in (Variable.POSE, Variable.POINT):
        expected = exact_marginals(tree_with_priors(seed), kind)
        for method in ("lbp", "tree", "lip"):
            found = engine.marginals(engine.graph.variables(kind).tolist(), method)
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)
    assert difference(engine.estimate(), dense_solve(tree_with_priors(seed), 1)) < 1e-8


@pytest.mark.parametrize("damping", [0.0, 0.5])
@pytest.mark.parametrize("seed", range(3))
def test_on_loopy_linear_graphs_three_solvers_agree(seed, damping):
    dense, relaxed = dense_solve(grown(seed, poses=10), 1), grown(seed, poses=10)
    assert relax(Field(relaxed), 10**6, 1e-13) < 10**6
    engine = at_once(LINEAR.updated({"wildfire_damping": damping}), grown(seed, poses=10))
    assert engine.statistics()["corrections"] == 0
    assert difference(engine.estimate(), dense) < 1e-7
    assert difference(relaxed, dense) < 1e-7


@pytest.mark.parametrize("seed", range(4))
def test_tree_covariances_are_conservative_and_intersection_tightens_them(seed):
    engine = at_once(LINEAR.updated({"wildfire_budget": 1}), grown(seed))
    for kind in (Variable.POSE, Variable.POINT):
        exact, variables = exact_marginals(grown(seed), kind), engine.graph.variables(kind).tolist()
        tree, lip = (engine.marginals(variables, method) - exact for method in ("tree", "lip"))
        assert np.linalg.eigvalsh(tree).min() > -1e-9
        assert np.linalg.norm(lip, axis=(1, 2)).mean() < np.linalg.norm(tree, axis=(1, 2)).mean()


def test_intersection_ignores_a_worse_offer_and_takes_a_better_one():
    beliefs = np.array([np.eye(3)] * 2)
    gains, _ = intersection_gains(beliefs, beliefs * [[[0.5]], [[3.0]]])
    np.testing.assert_allclose(gains, beliefs * [[[0]], [[2]]], atol=1e-12)


@pytest.mark.parametrize("method", ["exact", "tree", "lip"])
def test_the_newest_poses_covariance_is_not_overconfident(method):
    engine = solved(Config(engine="wildfire", covariance=method), 2)
    exact = exact_marginals(engine.estimate(), Variable.POSE)[-1]
    published = engine.marginal(int(engine.graph.variables(Variable.POSE)[-1]))
    assert np.linalg.eigvalsh(published - 0.9 * exact).min() > 0


def test_a_correction_is_a_fixed_point_of_the_messages():
    config = LINEAR.updated({"wildfire_correction": True, "wildfire_budget": 3000})
    engine = at_once(config, grown(0))
    assert engine.statistics()["corrections"] == 1
    before = [engine.value(v) for v in range(engine.graph.variable_count)]
    # A prior at the estimate changes every message's matrix, but should move nothing.
    engine.graph.add_factor(Factor.POSE_PRIOR, 0, -1, before[0], 30 * np.eye(3).ravel())
    engine._config = LINEAR  # noqa: SLF001
    messages = engine.statistics()["messages"]
    engine.update()
    assert engine.statistics()["messages"] > messages + 1000
    assert max(abs(np.subtract(engine.value(v), x)).max() for v, x in enumerate(before)) < 1e-8


@pytest.mark.parametrize("strategy", ["interval", "share"])
def test_relinearization_recovers_from_poor_guesses(strategy):
    def poor():
        graph, rng = grown(1, poses=15), np.random.default_rng(0)
        for variable in range(graph.variable_count):
            value = np.array(graph.value(variable))
            graph.set_values([variable], [value + rng.normal(0, 0.25, len(value))])
        return graph

    config = LINEAR.updated({"wildfire_threshold": 1e-7, "wildfire_interval": 1})
    engine = at_once(config.updated({"wildfire_relinearize": strategy}), poor())
    for _ in range(5):
        engine.update()
    best = dense_solve(grown(1, poses=15)).chi2()
    assert engine.estimate().chi2() < 1.05 * best < dense_solve(poor(), 1).chi2()


@pytest.mark.parametrize("seed", range(40))
def test_no_budget_or_threshold_diverges(seed):
    rng = np.random.default_rng(seed)
    config = Config(
        engine="wildfire",
        wildfire_budget=int(rng.choice([1, 3, 20, 300, 5000])),
        wildfire_threshold=float(rng.choice([0, 1e-6, 1e-3, 0.1, 100])),
        wildfire_damping=float(rng.choice([0, 0.3, 0.9])),
        wildfire_relinearize=str(rng.choice(["interval", "share"])),
        wildfire_correction=bool(seed % 2),
    )
    options = {"poses": 120, "noise": 0.05, "landmarks": int(rng.choice([0, 3, 12]))}
    engine = solved(config, seed, **options)
    assert difference(engine.estimate(), grown(seed, **options)) < 10  # the circle's diameter
    for method in ("exact", "tree", "lip", "lbp"):
        assert np.isfinite(engine.marginals([0], method)).all()


def test_a_fire_that_does_not_settle_is_reported_and_corrected():
    config = Config(engine="wildfire", wildfire_budget=1, wildfire_threshold=0)
    engine = at_once(config, grown(0, poses=20, closures=0))
    for _ in range(100):
        engine.update()
    statistics = engine.statistics()
    assert (statistics["unsettled_fires"], statistics["corrections"]) == (1, 1)
    assert engine.estimate().chi2() < 1.01 * dense_solve(grown(0, poses=20, closures=0)).chi2()


def test_unfinished_work_carries_over():
    engine = at_once(LINEAR.updated({"wildfire_budget": 200}), grown(0, poses=10))
    dense = dense_solve(grown(0, poses=10), 1)
    assert difference(engine.estimate(), dense) > 1e-5
    for _ in range(3000):
        engine.update()
    assert difference(engine.estimate(), dense) < 1e-7


def messages_by_step(graph, config):
    replay = GraphReplay(graph, config)
    totals = [replay.engine.statistics()["messages"] for _ in replay.steps()]
    return np.diff(totals), replay.engine


def test_a_landmark_with_thousands_of_sightings_stays_cheap():
    rng, count, graph = np.random.default_rng(0), 3000, FactorGraph()
    poses = graph.add_variables(Variable.POSE, np.zeros((count, 3)))
    motions = rng.normal(0, 0.01, (count - 1, 3))
    graph.add_factors(Factor.BETWEEN, poses[:-1], poses[1:], motions, [100 * np.eye(3)] * 2999)
    for point in ((3, 0), (0, 4)):
        seen = point + rng.normal(0, 0.1, (count, 2))
        hub = graph.add_variable(Variable.POINT, point)
        graph.add_factors(Factor.XY, poses, hub, seen, [10 * np.eye(2)] * count)
    messages, _ = messages_by_step(graph, PAPER)
    assert messages[-1000:].mean() < 300


@pytest.mark.parametrize("linear", [True, False])
def test_exploring_is_pure_message_passing_at_a_constant_cost(linear):
    graph = simulate_graph("exploration", 4000, linear=linear).graph
    messages, engine = messages_by_step(graph, Config(engine="wildfire"))
    assert messages[-1000:].mean() < 1.3 * messages[:1000].mean()
    assert engine.statistics()["corrections"] == 0
    assert np.linalg.norm(engine.last_fire() - engine.last_fire()[0], axis=1).max() < 50


def test_an_edge_between_two_known_poses_is_corrected_at_once():
    engine = solved(Config(engine="wildfire"), 0, poses=8, closures=0, landmarks=0)
    assert engine.statistics()["corrections"] == 0
    motion = np.add(se2.between(engine.value(2), engine.value(7)), 0.01)
    engine.graph.add_factor(Factor.BETWEEN, 2, 7, motion, 10 * np.eye(3).ravel())
    engine.update()
    assert engine.statistics()["corrections"] == 1


@pytest.mark.parametrize("memory", [1, 10, 60])
@pytest.mark.parametrize("seed", range(3))
def test_forgotten_messages_cost_no_accuracy(seed, memory):
    config = Config(engine="wildfire", wildfire_memory=memory)
    engine, best = solved(config, seed, poses=80), dense_solve(grown(seed, poses=80), 5)
    assert difference(engine.estimate(), best) < 0.01
    old = engine.graph.factors(Factor.XY).indices[:3].tolist()
    for graph in (engine.graph, best):
        graph.remove_factors(old)
    engine.update()
    assert difference(engine.estimate(), dense_solve(best, 3)) < 0.01
    assert np.linalg.eigvalsh(engine.marginals([0], "lbp")).min() > 0


@pytest.mark.parametrize("memory", [0, 10])
def test_a_removed_factor_leaves_no_certainty_behind(memory):
    graph, stiff, still = FactorGraph(), 1000 * np.eye(3).ravel(), (0, 0, 0)
    engine = WildfireEngine(graph, Config(engine="wildfire", wildfire_memory=memory))
    pose, point = (
        graph.add_variable(Variable.POSE, still),
        graph.add_variable(Variable.POINT, (2, 1)),
    )
    graph.add_factor(Factor.POSE_PRIOR, pose, -1, still, stiff)
    graph.add_factor(Factor.XY, pose, point, (2, 1), (1, 0, 0, 1))
    strong = graph.add_factor(Factor.XY, pose, point, (2, 1), (100, 0, 0, 100))
    for _ in range(30):
        before, pose = pose, graph.add_variable(Variable.POSE, still)
        graph.add_factor(Factor.BETWEEN, before, pose, still, stiff)
        engine.update()
    graph.remove_factors([strong])
    engine.update()
    np.testing.assert_allclose(engine.marginals([point], "lbp")[0], np.eye(2), atol=1e-3)
    graph.add_factor(Factor.XY, pose, point, (2.5, 1), (1, 0, 0, 1))
    engine.update()
    assert engine.value(point) == pytest.approx((2.25, 1), abs=1e-3)


def test_exploring_does_not_miss_forgotten_messages():
    graphs = [simulate_graph("exploration", 1500).graph for _ in range(2)]
    (kept, whole), (forgotten, short) = (
        messages_by_step(graph, Config(engine="wildfire", wildfire_memory=memory))
        for graph, memory in zip(graphs, (0, 1000), strict=True)
    )
    assert kept.tolist() == forgotten.tolist()
    assert difference(whole.estimate(), short.estimate()) < 1e-6
