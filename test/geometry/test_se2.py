import numpy as np
import pytest

from loopy_sam_ros.geometry import se2


def matrix(pose):
    x, y, yaw = pose
    return np.array([[np.cos(yaw), -np.sin(yaw), x], [np.sin(yaw), np.cos(yaw), y], [0, 0, 1]])


@pytest.mark.parametrize("seed", range(10))
def test_poses_act_as_their_matrices(seed):
    a, b = np.random.default_rng(seed).uniform(-5, 5, (2, 3))
    for composed in (se2.compose(a, b), se2.compose_all(a, b)):
        np.testing.assert_allclose(matrix(composed), matrix(a) @ matrix(b), atol=1e-12)
    for relative in (se2.between(a, b), se2.between_all(a, b)):
        np.testing.assert_allclose(matrix(a) @ matrix(relative), matrix(b), atol=1e-12)
    points = np.random.default_rng(seed).normal(size=(4, 2))
    moved = se2.transform_points(tuple(a), points)
    np.testing.assert_allclose(moved, points @ matrix(a)[:2, :2].T + a[:2])
    np.testing.assert_allclose(matrix(se2.fit_rigid(points, moved)), matrix(a), atol=1e-9)


def test_interpolation_takes_the_short_way_round():
    assert se2.interpolate((0, 0, 3.0), (2, 0, -3.0), 0.25) == pytest.approx((0.5, 0, 3.0708), 1e-4)
