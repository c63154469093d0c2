"""The front end's kernels against plain numpy."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from loopy_sam_ros.frontend.expectation import add_drift, closest, expect
from loopy_sam_ros.frontend.frames import FrameTree, Mount
from loopy_sam_ros.frontend.noise_model import sighting_terms
from loopy_sam_ros.frontend.rays import FreeSpace, ray_noise
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.readings import Scan, Transform


@pytest.mark.parametrize("seed", range(5))
def test_expected_covariances_follow_from_finite_differences(seed):
    rng = np.random.default_rng(seed)
    landmarks, previous, motion = (
        rng.uniform(-9, 9, (4, 2)),
        rng.uniform(-3, 3, 3),
        rng.uniform(-1, 1, 3),
    )
    root, sigmas = rng.normal(size=(11, 11)), rng.uniform(0.1, 1, 3)

    def seen(change):
        pose = se2.compose(se2.compose(previous + change[8:11], motion), change[11:])
        return se2.transform_points(se2.inverse(pose), landmarks + change[:8].reshape(4, 2)).ravel()

    jacobian = np.array([(seen(d) - seen(-d)) / 2e-6 for d in 1e-6 * np.eye(14)]).T
    roots = np.hstack([jacobian[:, :11] @ root, jacobian[:, 11:] * 2 * sigmas])
    pose = se2.compose(previous, motion)
    points, covariance = expect(landmarks, root @ root.T, pose, se2.inverse(motion))
    add_drift(covariance, points, sigmas, 2.0)
    np.testing.assert_allclose(points.ravel(), seen(np.zeros(14)))
    np.testing.assert_allclose(covariance, roots @ roots.T, atol=1e-4)
    assert closest(landmarks, points[[2, 0]] + np.array([[0], [0.01]]), pose, 9, 0.1) == [2, 0]


def test_ray_noise_is_the_model_that_is_calibrated():
    rays, levels = (
        np.random.default_rng(0).uniform(-9, 9, (5, 2)),
        np.array([0.04, 1e-4, 0.01, 4e-4]),
    )
    axes, terms = sighting_terms(rays)
    whiteners, covariances = ray_noise(rays, levels, 2.0)
    np.testing.assert_allclose(
        covariances, axes.swapaxes(1, 2) @ ((terms @ levels)[..., None] * axes)
    )
    np.testing.assert_allclose(whiteners.swapaxes(1, 2) @ whiteners, np.linalg.inv(4 * covariances))


def test_a_place_is_empty_only_where_beams_are_known_to_pass():
    ranges = np.full(361, np.inf)
    ranges[175:186], heard = 5.0, (np.arange(360) // 30 != 10).astype(np.uint8)
    free = FreeSpace(Scan(0.0, ranges, -np.pi / 2, np.pi / 360, 0.1, 30.0), se2.IDENTITY, heard)
    hit, hidden, before, aside, behind, far = [5.1, 0], [9, 0], [3, 0], [5, 5], [-5, 0], [20, 20]
    places = np.array([hit, hidden, before, aside, behind, far, [5, -5]])  # the last is masked
    mount, pose = Mount.planar(0.0, 0.0, -1.0), (0.0, 0.0, 1.0)
    assert free.empty_places(places, [0.4] * 7, pose, mount, 1.5, 99) == [2, 3]


def test_mounts_turn_as_scipy_says():
    turn, tree = Rotation.random(None, 1), FrameTree()
    tree.add(Transform(0.0, "base", "laser", (1, 2, 3), tuple(1.1 * turn.as_quat())))
    np.testing.assert_allclose(
        tree.mount("base", "laser").to_base(np.eye(3)),
        turn.apply(np.eye(3))[:, :2] + np.array([1, 2]),
    )
