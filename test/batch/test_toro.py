import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation, Slerp

from loopy_sam_ros.batch.node_reduction import fuse, reduce_graph
from loopy_sam_ros.batch.toro import solve_toro
from loopy_sam_ros.batch.toro_constraints import Constraints, between, compose, inverse
from loopy_sam_ros.batch.toro_tree import Tree
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph import noise
from loopy_sam_ros.graph.factor_graph import FactorGraph, as_indices
from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.io.graphs.reader import read_graph

KINDS = {3: (Variable.POSE, Factor.BETWEEN, 3), 7: (Variable.POSE_3D, Factor.BETWEEN_3D, 6)}
both_dimensions = pytest.mark.parametrize("dim", [2, 3])


def random_poses(rng, count, dim, shift=5.0, turn=2.0):
    shifts, turns = rng.normal(0, shift, (count, dim)), rng.normal(0, turn, (count, 2 * dim - 3))
    return np.hstack([shifts, turns if dim == 2 else Rotation.from_rotvec(turns).as_quat()])


def pose_graph(start, first, second, measurements, weights=1.0):
    variable, factor, size = KINDS[start.shape[1]]
    graph = FactorGraph()
    graph.add_variables(variable, start)
    whiteners = np.sqrt(weights * np.ones(len(first)))[:, None, None] * np.eye(size)
    graph.add_factors(factor, first, second, measurements, whiteners)
    return graph


def values(graph, count):
    return graph.values(np.arange(count))


def assert_same_poses(found, expected, tolerance):
    gaps = between(expected, found)[:, :6]  # without a quaternion's w, whose sign is free
    np.testing.assert_allclose(gaps, 0, atol=tolerance)


def tangle(rng, count, dim):
    """A chain with as many chords again, which point either way."""
    truth, chords = random_poses(rng, count, dim), rng.integers(count, size=count)
    first = np.append(np.arange(count - 1), chords)
    second = np.append(np.arange(1, count), (chords + rng.integers(1, count, count)) % count)
    return truth, first, second, between(truth[first], truth[second])


def laps(rng, count, dim, lap=40):
    """Round a circle; each pose of a later lap is matched to the first lap, in either direction."""
    angles = np.arange(lap) * 2 * np.pi / lap
    circle = np.column_stack([7 * np.cos(angles), 7 * np.sin(angles), angles])
    if dim == 3:
        turns = Rotation.from_rotvec(np.outer(angles, [0, 0, 1])).as_quat()
        circle = np.column_stack([circle[:, :2], np.sin(angles), turns])
    truth = compose(np.tile(circle, (count, 1)), random_poses(rng, count * lap, dim, 0.05, 1.0))
    poses = np.arange(len(truth))
    matches = np.array([poses[lap:] % lap, poses[lap:]])
    matches[:, ::2] = matches[::-1, ::2].copy()
    first, second = np.hstack([[poses[:-1], poses[1:]], [[lap - 1], [0]], matches])
    return truth, first, second, between(truth[first], truth[second])


@both_dimensions
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("held", [[0], [17], [3, 20, 21]])
def test_a_noise_free_graph_is_recovered_from_a_scrambled_start(dim, seed, held):
    rng = np.random.default_rng(seed)
    truth, *edges = tangle(rng, 40, dim)
    start = random_poses(rng, 40, dim)
    start[held] = truth[held]
    graph = pose_graph(start, *edges)
    before = graph.values(held)
    solve_toro(graph, held, iterations=30)
    assert_same_poses(values(graph, 40), truth, 1e-6)
    np.testing.assert_array_equal(graph.values(held), before)


@pytest.mark.parametrize("column", [0, 2])
def test_the_error_round_a_loop_is_shared_by_the_variances(column):
    weights, gap = np.array([1.0, 4.0, 2.0, 0.5, 1.0, 3.0]), 0.6
    first, second = np.arange(6), (np.arange(6) + 1) % 6
    measurements = np.zeros((6, 3))
    measurements[2, column] = gap
    graph = pose_graph(np.zeros((6, 3)), first, second, measurements, weights)
    solve_toro(graph, [0])
    poses = values(graph, 6)
    errors = (measurements - se2.between_all(poses[first], poses[second]))[:, column]
    np.testing.assert_allclose(errors, gap / weights / (1 / weights).sum(), rtol=0.05)


def test_positions_reach_the_least_squares_answer_under_lopsided_noise():
    rng = np.random.default_rng(0)
    truth, first, second, measurements = tangle(rng, 12, 2)
    measurements[:, :2] += rng.normal(0, 0.3, (len(first), 2))
    whiteners = np.tile(np.eye(3), (len(first), 1, 1))
    whiteners[:, :2, :2] = [[2.0, 1.0], [0.0, 0.7]]
    graph = FactorGraph()
    graph.add_variables(Variable.POSE, truth)
    graph.add_factors(Factor.BETWEEN, first, second, measurements, whiteners)

    def residuals(shifts):
        poses = truth + np.pad(shifts.reshape(-1, 2), ((1, 0), (0, 1)))
        errors = se2.between_all(measurements, se2.between_all(poses[first], poses[second]))
        return (whiteners @ errors[:, :, None]).ravel()

    optimum = 2 * least_squares(residuals, np.zeros(22)).cost
    assert solve_toro(graph, [0])[-1] == pytest.approx(optimum, rel=0.01)


@pytest.mark.parametrize("pull", [0.05, 100.0])
def test_a_rotation_error_is_spread_as_by_slerp(pull):
    rng = np.random.default_rng(1)
    # Two branches from node 1, which hangs from the root. The constraint joins their tips.
    tree = Tree(as_indices([-1, 0, 1, 2, 1, 4, 5]), as_indices([3]), as_indices([6]))
    turns, compliance = random_poses(rng, 7, 3)[:, 3:].copy(), rng.uniform(0.5, 2, 7)
    measured = random_poses(rng, 1, 3)[:, 3:].copy()
    before = Rotation.from_quat(tree.multiply_down(turns))
    tree.sweep_rotations(turns, compliance, measured, np.array([pull]), as_indices([0]))
    after = Rotation.from_quat(tree.multiply_down(turns))

    error = before[3] * Rotation.from_quat(measured[0]) * before[6].inv()
    slerp = Slerp([0, 1], Rotation.from_quat([[0, 0, 0, 1], error.as_quat()]))
    shares = compliance * min(pull, 1 / compliance[2:].sum())
    assert (after[:2] * before[:2].inv()).magnitude().max() < 1e-12
    assert (after[2:4].inv() * slerp(shares[2:4].cumsum()).inv() * before[2:4]).magnitude() == (
        pytest.approx(0, abs=1e-12)
    )
    assert (after[4:].inv() * slerp(shares[4:].cumsum()) * before[4:]).magnitude() == (
        pytest.approx(0, abs=1e-12)
    )


@both_dimensions
@pytest.mark.parametrize("reduce_nodes", [False, True])
def test_the_cost_is_the_graphs_and_never_rises_and_repeats(dim, reduce_nodes):
    rng = np.random.default_rng(2)
    truth, first, second, exact = laps(rng, 3, dim)
    noisy = compose(exact, random_poses(rng, len(exact), dim, 0.05, 0.05))
    graphs, heard = [pose_graph(truth, first, second, noisy) for _ in range(2)], []
    options = {"iterations": 20, "reduce_nodes": reduce_nodes}
    start = graphs[0].chi2()
    costs = solve_toro(graphs[0], [0], on_iteration=heard.append, **options)
    assert costs == heard == solve_toro(graphs[1], [0], **options) == sorted(costs, reverse=True)
    assert (len(costs), costs[0]) == (21, start)
    assert costs[-1] == pytest.approx(graphs[0].chi2(), rel=1e-12)


@both_dimensions
@pytest.mark.parametrize("reduce_nodes", [False, True])
def test_separate_parts_lone_poses_and_empty_information(dim, reduce_nodes):
    rng = np.random.default_rng(3)
    start, measurements = random_poses(rng, 6, dim), random_poses(rng, 3, dim)
    graph = pose_graph(start, [0, 3, 3], [1, 2, 4], measurements, np.array([1.0, 1.0, 0.0]))
    assert solve_toro(graph, [0, 2, 5], iterations=10, reduce_nodes=reduce_nodes)[-1] < 1e-12
    assert_same_poses(graph.values([0, 2, 5]), start[[0, 2, 5]], 1e-12)
    alone = FactorGraph()
    alone.add_variables(KINDS[start.shape[1]][0], start[:1])
    assert solve_toro(alone, [0], iterations=2, reduce_nodes=reduce_nodes) == [0, 0, 0]


@both_dimensions
@pytest.mark.parametrize("count", [1, 6])
def test_more_laps_add_no_nodes_and_every_pose_is_still_found(dim, count):
    rng = np.random.default_rng(4)
    truth, *edges = laps(rng, count, dim)
    start = np.vstack([truth[:1], random_poses(rng, len(truth) - 1, dim)])
    graph = pose_graph(start, *edges)
    table = graph.factors(KINDS[truth.shape[1]][1])
    constraints = Constraints.from_factors(table, np.arange(len(truth)))
    reduction = reduce_graph(constraints, len(truth), np.array([0]))
    assert (len(reduction.nodes), len(reduction.constraints)) == (40, 40)
    solve_toro(graph, [0], iterations=30, reduce_nodes=True)
    assert_same_poses(values(graph, len(truth)), truth, 1e-6)


def test_held_and_poorly_localized_poses_are_not_tied():
    truth, first, second, measurements = laps(np.random.default_rng(5), 2, 2)
    weights = np.where((abs(first - second) == 40) & (first % 40 == 9), 0.01, 1.0)
    table = pose_graph(truth, first, second, measurements, weights).factors(Factor.BETWEEN)
    reduction = reduce_graph(Constraints.from_factors(table, np.arange(80)), 80, np.array([0, 60]))
    assert reduction.nodes[40:].tolist() == [49, 60]


@both_dimensions
def test_fusing_takes_the_weighted_mean_whichever_way_constraints_point(dim):
    near, far = np.zeros((2, 1, 4 * dim - 5))
    for pose, x, yaw in ((near, 1.0, 3.0), (far, 2.0, 3.2)):  # either side of the wrap
        pose[0, 0] = x
        pose[0, dim:] = se2.wrap(yaw) if dim == 2 else Rotation.from_euler("z", yaw).as_quat()
    weights, ends = np.array([1.0, 3.0]), np.array([0, 1])
    information = weights[:, None, None] * np.eye(dim)
    fused = fuse(Constraints(ends, 1 - ends, np.vstack([near, inverse(far)]), weights, information))
    near[0, 0] = 1.75
    near[0, dim:] = 3.15 if dim == 2 else Rotation.from_euler("z", 3.15).as_quat()
    assert_same_poses(fused.measurements, near, 1e-4)
    np.testing.assert_allclose(fused.turn_weights, [4])
    np.testing.assert_allclose(fused.shift_information, [4 * np.eye(dim)], atol=1e-12)


@pytest.mark.parametrize("kind", [Factor.XY, Factor.RANGE_BEARING])
def test_shared_landmarks_place_poses_that_have_no_odometry(kind):
    rng = np.random.default_rng(6)
    truth, points = random_poses(rng, 8, 2), random_poses(rng, 10, 2)
    pose = np.repeat(np.arange(8), 3)
    point = pose + np.tile(np.arange(3), 8)
    x, y, _ = se2.between_all(truth[pose], points[point]).T
    seen = np.column_stack([x, y] if kind == Factor.XY else [np.hypot(x, y), np.arctan2(y, x)])
    graph = FactorGraph()
    graph.add_variables(Variable.POSE, np.vstack([truth[:1], random_poses(rng, 7, 2)]))
    landmarks = graph.add_variables(Variable.POINT, np.zeros((10, 2)))
    graph.add_factors(kind, pose, landmarks[point], seen, noise.from_sigmas(np.full((24, 2), 0.1)))
    solve_toro(graph, [0], iterations=30)
    assert_same_poses(values(graph, 8), truth, 1e-6)
    np.testing.assert_allclose(graph.values(landmarks), points[:, :2], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "best"), [("M3500a.g2o", 912.115), ("sphere_bignoise_vertex3.g2o", 743862.7)]
)
def test_noisy_public_graphs_are_untangled(data, name, best):
    graph = read_graph(data / "graphs" / name).graph
    assert solve_toro(graph, [0])[-1] < 2 * best
