import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import multivariate_normal

from loopy_sam_ros import Graph
from loopy_sam_ros.batch import graphslam
from loopy_sam_ros.batch.correspondence import log_likelihoods
from loopy_sam_ros.batch.marginals import Marginals
from loopy_sam_ros.batch.parts import positions_of
from loopy_sam_ros.batch.solver import Solver, fill_in
from loopy_sam_ros.geometry import se2, se3
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.io.graphs.reader import read_graph
from loopy_sam_ros.sim.graphs import (
    plant_false_closures,
    simulate_graph,
    simulate_survey,
    with_lone_sightings,
)
from loopy_sam_ros.sim.scoring import match
from loopy_sam_ros.sparse.supernodal import SupernodalCholesky
from support.graphs import (
    columns_of,
    dense_covariance,
    dense_solve,
    dense_system,
    difference,
    grown,
)


def scramble(graph, rng, spare=(0,)):
    for variable in set(range(graph.variable_count)) - set(spare):
        graph.set_values([variable], [rng.uniform(-9, 9, len(graph.value(variable)))])


def spatial_graph(seed, noise):
    rng = np.random.default_rng(seed)
    truth = np.hstack([rng.uniform(-5, 5, (30, 3)), Rotation.random(30, seed).as_quat()])
    first = np.append(np.arange(29), rng.integers(30, size=30))
    second = np.append(np.arange(1, 30), (first[29:] + rng.integers(2, 28, 30)) % 30)
    graph = FactorGraph()
    graph.add_variables(Variable.POSE_3D, truth)
    motions = se3.between_all(truth[first], truth[second]) + rng.normal(0, noise, (59, 7))
    graph.add_factors(
        Factor.BETWEEN_3D, first, second, motions, 10 * np.eye(6) + rng.normal(size=(59, 6, 6))
    )
    return graph, truth


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", ["auto", "graphslam"])
def test_any_start_leads_to_the_dense_solution(method, seed):
    graph = grown(seed)
    scramble(graph, np.random.default_rng(seed))
    assert Solver(graph).solve(method).converged
    assert difference(graph, dense_solve(grown(seed))) < 1e-5


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("damping", [0.0, 0.1])
def test_every_linear_step_equals_dense_algebra(seed, damping):
    graph = grown(seed)
    jacobian, residual = dense_system(graph)
    information = jacobian.T @ jacobian
    damped = information + damping * np.diag(information.diagonal())
    expected = np.linalg.solve(damped, -jacobian.T @ residual)
    path_last = SupernodalCholesky(graph, graph.variables(Variable.POSE))
    for system in (SupernodalCholesky(graph), path_last, graphslam.IterativeSystem(graph)):
        np.testing.assert_allclose(system.step(damping), expected, atol=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_exact_edges_in_space_are_recovered_from_any_start(seed):
    for solve in (lambda g: Solver(g).solve(), lambda g: fill_in(g, (), np.arange(1, 30))):
        graph, truth = spatial_graph(seed, 0.0)
        scramble(graph, np.random.default_rng(seed))
        solve(graph)
        np.testing.assert_allclose(positions_of(graph), truth[:, :3], atol=1e-7)
        assert graph.chi2() < 1e-10


def test_marginals_in_space_equal_dense_algebra():
    graph, _ = spatial_graph(0, 0.02)
    Solver(graph).solve()
    jacobian, residual = dense_system(graph)
    assert abs(jacobian.T @ residual).max() < 1e-2
    expected = np.pad(np.linalg.inv((jacobian.T @ jacobian)[6:, 6:]), ((6, 0), (6, 0)))
    marginals = Marginals(graph, [0])
    np.testing.assert_allclose(marginals.joint(range(30)), expected, atol=1e-9)
    np.testing.assert_allclose(
        marginals.each([0, 7]), [expected[:6, :6], expected[42:48, 42:48]], atol=1e-9
    )


def test_fixed_variables_and_separate_parts_stay_put():
    graph = FactorGraph()
    start = np.random.default_rng(0).uniform(-3, 3, (7, 3))
    graph.add_variables(Variable.POSE, start)
    graph.add_factors(Factor.BETWEEN, [0, 1, 3, 4], [1, 2, 4, 5], [[1, 0, 0]] * 4, [np.eye(3)] * 4)
    assert Solver(graph, fixed=[0, 2]).solve().parts == 3
    np.testing.assert_allclose(graph.values([0, 2, 3, 6]), start[[0, 2, 3, 6]])
    np.testing.assert_allclose(graph.value(5), se2.compose(start[3], (2, 0, 0)), atol=1e-9)


def test_the_correspondence_test_uses_the_covariance_of_the_difference():
    graph = dense_solve(grown(1))
    a, b = graph.variables(Variable.POINT)[:2]
    graph.set_values([b], [np.add(graph.value(a), 0.03)])
    columns, covariance = columns_of(graph), dense_covariance(graph)
    picker = np.eye(len(covariance))[columns[a]] - np.eye(len(covariance))[columns[b]]
    expected = multivariate_normal(cov=picker @ covariance @ picker.T).logpdf([0.03, 0.03])
    assert log_likelihoods(graph, Marginals(graph, []), np.array([[a, b]]))[0, 0] == pytest.approx(
        expected
    )


@pytest.mark.parametrize("seed", range(2))
def test_graphslam_rebuilds_a_map_from_lone_sightings(seed):
    simulated = simulate_graph("double-eight", 400, seed=seed)
    graph = with_lone_sightings(simulated.graph)
    Solver(graph).solve("graphslam", merge=True)
    fit = se2.fit_rigid(positions_of(graph)[:400, :2], simulated.poses[:, :2])
    found = se2.transform_points(fit, graph.values(graph.variables(Variable.POINT)))
    hits = len(match(found, simulated.landmarks, 1.0)[0])
    assert hits / len(found) >= 0.97
    assert hits / len(simulated.landmarks) >= 0.97


def test_a_replay_gets_past_the_relaxations_local_minimum(data):
    graph = Graph.load(data / "graphs" / "M3500c.g2o")
    graph.solve()
    assert graph.chi2() == pytest.approx(2554.73, rel=1e-3)


def test_gtsam_weighs_rotations_in_space_four_times_as_much(tmp_path):
    information = " ".join(map(str, np.eye(6)[np.triu_indices(6)]))
    vertices = "VERTEX_SE3:QUAT 0 0 0 0 0 0 0 1\nVERTEX_SE3:QUAT 1 1 0 0 0 0 0.01 0.99995\n"
    (tmp_path / "a.g2o").write_text(f"{vertices}EDGE_SE3:QUAT 0 1 1 0 0 0 0 0 1 {information}\n")
    costs = [Graph.load(tmp_path / "a.g2o", convention=name).chi2() for name in ("g2o", "gtsam")]
    assert costs == pytest.approx([1e-4, 4e-4], rel=1e-3)


def test_a_survey_is_solved_to_its_noise():
    graph = simulate_survey(4000).graph
    Solver(graph).solve("graphslam")
    assert graph.chi2() == pytest.approx(2 * (len(graph.factors(Factor.XY).first) - 4000), rel=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_false_loop_closures_are_removed(seed):
    clean, graph = (grown(seed, poses=120, landmarks=0, closures=0.5) for _ in range(2))
    for each in (clean, graph):  # state the true noise
        edges = each.factors(Factor.BETWEEN)
        each.rewrite_factors(edges.indices, edges.measurements, [50 * np.eye(3)] * len(edges.first))
    planted = plant_false_closures(graph, 10, seed)
    Solver(clean).solve()
    found = Solver(graph).solve(robust=True).outlier_ends
    # On this circular route, a random edge is now and then true by chance, and rightly stays.
    table = graph.table(Factor.BETWEEN, graph.factor_count - 10 + np.arange(10))
    motions = se2.between_all(clean.values(table.first), clean.values(table.second))
    is_false = np.hypot(*(motions - table.measurements)[:, :2].T) > 1
    assert {*map(tuple, planted[is_false])} <= {*map(tuple, found)} <= {*map(tuple, planted)}
    assert difference(graph, clean) < 0.15


@pytest.mark.parametrize(
    ("name", "method", "best"),
    [
        ("victoria_park.txt", "auto", 6184.12),
        ("victoria_park.txt", "graphslam", 6184.12),
        ("victoria_park_dense.txt", "auto", 8743.93),
        ("MIT.g2o", "auto", 41.163),
        ("manhattan.g2o", "auto", 3549.04),
        ("M3500a.g2o", "auto", 912.115),
        ("CSAIL_P_toro.graph", "auto", 38.956),
        ("sphere_bignoise_vertex3.g2o", "auto", 743862.7),
        ("parking-garage.g2o", "auto", 1.239),
    ],
)
def test_real_graphs_reach_the_best_known_cost(data, name, method, best):
    source = read_graph(data / "graphs" / name)
    fill_in(source.graph, source.fixed, source.missing)
    Solver(source.graph).solve(method)
    assert source.graph.chi2() == pytest.approx(best, rel=1e-3)
