import numpy as np
import pytest

from loopy_sam_ros import Graph, InputError
from loopy_sam_ros.geometry import se2

UNIT = {"sigmas": (1, 1, 1)}


@pytest.mark.parametrize("name", ["ring.g2o", "ring.graph"])
@pytest.mark.parametrize("method", ["auto", "graphslam", "toro"])
def test_a_ring_in_space_closes_and_survives_a_file(tmp_path, name, method):
    graph, quarter = Graph(), (1.0, 0, 0.01, 0, 0, 0.5**0.5, 0.5**0.5)
    for first, second in [(7, -3), (-3, 20), (20, 9), (9, 7)]:
        graph.add_edge(first, second, quarter, covariance=0.01 * np.eye(6))
    result = graph.solve(method)
    assert result.chi2 < result.initial_chi2 / 3
    np.testing.assert_allclose(graph[20][:3], (1, 1, 0), atol=0.02)
    graph.save(tmp_path / name)
    assert Graph.load(tmp_path / name).chi2() == pytest.approx(result.chi2)


def test_marginals_equal_gtsam():
    gtsam = pytest.importorskip("gtsam")
    graph, factors, values = Graph(), gtsam.NonlinearFactorGraph(), gtsam.Values()
    sigmas, motion = (0.1, 0.2, 0.03), (1.0, 0.0, np.pi / 3)
    for first in range(6):
        graph.add_edge(first, (first + 1) % 6, motion, sigmas=sigmas)
        noise = gtsam.noiseModel.Diagonal.Sigmas(sigmas)
        factors.add(gtsam.BetweenFactorPose2(first, (first + 1) % 6, gtsam.Pose2(*motion), noise))
    graph.solve()
    for key in graph.poses:
        values.insert(key, gtsam.Pose2(*graph[key]))
    factors.add(gtsam.PriorFactorPose2(0, gtsam.Pose2(), gtsam.noiseModel.Isotropic.Sigma(3, 1e-7)))
    to_map = gtsam.Pose2(0, 0, graph[2][2]).matrix()
    expected = to_map @ gtsam.Marginals(factors, values).marginalCovariance(2) @ to_map.T
    np.testing.assert_allclose(graph.marginal(2), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda g: g.add_edge(1, 2, (1, 0), **UNIT), "3 or 7 finite"),
        (lambda g: g.add_edge(1, 2, (1, 0, np.nan), **UNIT), "finite"),
        (lambda g: g.add_edge(1, 2, (1, 0, 0)), "exactly one"),
        (lambda g: g.add_edge(1, 2, (1, 0, 0), sigmas=(1, 0, 1)), "positive"),
        (lambda g: g.add_edge(1, 2, (1, 0, 0), covariance=np.ones((3, 3))), "definite"),
        (lambda g: g.add_edge(2, 2, (1, 0, 0), **UNIT), "itself"),
        (lambda g: g.add_edge(2, "x", (1, 0, 0), **UNIT), "whole number"),
        (lambda g: g.add_edge(2, 3, (0, 0, 0, 0, 0, 0, 1), sigmas=[1] * 6), "2D or 3D"),
        (lambda g: g.add_sighting(2, 1, (1, 0), sigmas=(1, 1)), "id 1 is a 2D pose"),
        (lambda g: g.solve("fast"), "auto or graphslam or toro"),
    ],
)
def test_a_bad_argument_changes_nothing(call, message):
    graph = Graph()
    graph.add_edge(0, 1, (1, 0, 0), **UNIT)
    with pytest.raises(InputError, match=message):
        call(graph)
    assert (graph.poses, graph.landmarks, graph.solve().chi2) == ([0, 1], [], 0)


@pytest.mark.parametrize("method", ["auto", "graphslam", "toro"])
def test_fixed_landmarks_stay_and_turn_the_path_round(method):
    graph, path = Graph(), [(40.0, -20.0, 3.0)]
    for pose in range(40):
        path.append(se2.compose(path[-1], (1, 0, 0.05)))
        graph.add_edge(pose, pose + 1, (1, 0, 0.05), sigmas=(0.01, 0.01, 0.01))
    surveyed = {100 + pose: se2.compose(path[pose], (0, 3, 0))[:2] for pose in (2, 16, 38)}
    for key, place in surveyed.items():
        for pose in range(key - 102, key - 97):
            seen = se2.between(path[pose], (*place, 0))[:2]
            graph.add_sighting(pose, key, seen, sigmas=(0.05, 0.05))
        graph[key] = place
        graph.fix(key)
    assert graph.solve(method).chi2 < 1e-3
    np.testing.assert_allclose(graph[0], path[0], atol=1e-3)
    assert all(tuple(graph[key]) == place for key, place in surveyed.items())


@pytest.mark.parametrize("false", [0, 3])
def test_only_the_false_sighting_is_removed_even_if_it_came_first(false):
    graph, rng = Graph(), np.random.default_rng(0)
    for pose in range(8):
        graph.add_edge(pose, pose + 1, rng.normal((1, 0, 0), 0.01), sigmas=(0.01, 0.01, 0.01))
        for tree in range(6):
            seen = tree - pose, 18 if (pose, tree) == (false, 0) else 3
            graph.add_sighting(pose, 100 + tree, rng.normal(seen, 0.05), sigmas=(0.05, 0.05))
    assert graph.solve(robust=True).outliers == ((false, 100),)
    np.testing.assert_allclose(graph[100], (0, 3), atol=0.2)
