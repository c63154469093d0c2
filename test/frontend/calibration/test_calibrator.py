import numpy as np
import pytest

from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.calibration.stretch import Stretch, StretchProblem
from loopy_sam_ros.frontend.noise_model import NoiseModel, motion_terms, sighting_terms
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.sim.scoring import inside_95, match
from loopy_sam_ros.sim.sensors import integrate
from support.drives import Walk
from support.runs import run

FAULTS = {"scale": 1.05, "turn_scale": 0.92, "heading_bias": 0.004, "position_sigma": 0.04}
SIGMAS = ("range_sigma", "bearing_sigma", "odom_position_sigma", "odom_heading_sigma")


@pytest.mark.parametrize("factor", [1 / 3, 3])
def test_biases_and_noise_are_found_from_wrong_settings(factor):
    walk = Walk(**FAULTS)
    config = Config().updated({name: factor * getattr(Config(), name) for name in SIGMAS})
    result = run(walk.readings(), config)
    found = result.slam.mapper.calibration()
    assert found["odom_distance_scale"] == pytest.approx(1 / 1.05, abs=0.012)
    assert found["odom_turn_scale"] == pytest.approx(1 / 0.92, abs=0.03)
    assert found["odom_heading_drift"] == pytest.approx(-0.004, abs=0.002)
    assert found["odom_position_sigma"] == pytest.approx(0.04, rel=0.25)
    assert found["range_sigma"] == pytest.approx(0.05, rel=0.15)
    assert found["bearing_sigma"] == pytest.approx(0.005, rel=0.25)
    assert found["correlated_steps"] < 1.3
    assert walk.score(result).rmse < 0.04

    pasted = run(walk.readings(), Config().updated({**found, "self_calibrate": False}))
    assert walk.score(pasted).rmse < 0.04
    assert pasted.slam.mapper.calibration() == {}


def test_ellipses_hold_the_truth_with_white_noise():
    poses, landmarks = [], []
    for seed in range(24):
        walk = Walk([(0, 0), (15, 0), (25, 8), (20, 18)], seed, **FAULTS)
        result = run(walk.readings())
        errors = np.array([step.pose for step in result.steps]) - walk.poses
        covariances = np.array([step.covariance[:2, :2] for step in result.steps])
        poses.append(inside_95(errors[20:, :2], covariances[20:]))
        found = result.slam.landmarks()
        ours, true = match(found.positions, walk.trunks, 1.0)
        landmarks.append(
            inside_95(found.positions[ours] - walk.trunks[true], found.covariances[ours])
        )
    assert 0.9 < np.concatenate(poses).mean() < 0.99
    assert 0.9 < np.concatenate(landmarks).mean() < 0.99


def test_the_window_gives_the_gradient_of_the_restricted_likelihood():
    rng, noise = np.random.default_rng(1), NoiseModel(Config())
    motions = np.tile([0.5, 0.0, 0.05, 0.2], (7, 1))
    poses, landmarks = integrate(np.zeros(3), motions[:, :3]), rng.uniform(3, 9, (3, 2))
    poses[1:] += rng.normal(0, 0.003, (7, 3))
    landmark_of, pose_of = np.divmod(np.arange(24), 8)
    padded = np.pad(landmarks, ((0, 0), (0, 1)))
    points = se2.between_all(poses[pose_of], padded[landmark_of])[:, :2] + rng.normal(
        0, 0.05, (24, 2)
    )
    axes, terms = sighting_terms(points)
    factors = np.zeros((21 + 48, 8))
    factors[:21, :4], factors[21:, 4:] = motion_terms(motions).reshape(21, 4), terms.reshape(48, 4)

    def residuals(change):
        moved = poses + np.append(np.zeros(3), change[:21]).reshape(8, 3)
        trees = padded + np.pad(change[21:].reshape(3, 2), ((0, 0), (0, 1)))
        seen = se2.between_all(moved[pose_of], trees[landmark_of])[:, :2]
        odometry = se2.between_all(moved[:-1], moved[1:]) - motions[:, :3]
        return np.append(odometry, axes @ (seen - points)[..., None])

    jacobian = np.array([(residuals(d) - residuals(-d)) / 2e-6 for d in 1e-6 * np.eye(27)]).T

    def likelihood(log_levels):
        sigmas = np.sqrt(factors @ np.exp(log_levels))
        whitened = jacobian / sigmas[:, None]
        square = np.linalg.lstsq(whitened, residuals(np.zeros(27)) / sigmas, rcond=None)[1][0]
        return -np.log(sigmas).sum() - (np.linalg.slogdet(whitened.T @ whitened)[1] + square) / 2

    at = np.log(noise.levels)
    expected = [(likelihood(at + d) - likelihood(at - d)) / 2e-4 for d in 1e-4 * np.eye(8)]
    sightings = pose_of, landmark_of, points, np.zeros((24, 2)), np.zeros(24, bool)
    unmatched = np.zeros((7, 3)), np.zeros((7, 3, 3))
    stretch = Stretch(poses, motions, np.ones(7), landmarks, *sightings, *unmatched)
    window = StretchProblem(stretch, noise)
    fit = window.fit(noise.levels, np.zeros(5), 1e12 * np.eye(5))
    np.testing.assert_allclose(fit.level_gradient, expected, atol=1e-4)
