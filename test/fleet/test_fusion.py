"""Against dense algebra."""

import numpy as np
import pytest

from loopy_sam_ros.fleet.network.fusion import LEAST_SIGMA_M, Claim, Fusion, rigid_modes
from loopy_sam_ros.fleet.network.posterior import Posterior
from loopy_sam_ros.fleet.network.snapshot import Solved
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.kinds import Variable
from support.graphs import columns_of, dense_covariance, grown


def gaussian(rng, places):
    root = 0.01 * (np.eye(places.size) + 0.3 * rng.normal(size=(places.size,) * 2))
    return places + (root @ rng.normal(size=places.size)).reshape(-1, 2), root @ root.T


@pytest.mark.parametrize("seed", range(5))
def test_a_ring_of_three_robots_equals_the_joint_least_squares(seed):
    """Trees 0 to 7 are ours. 8 to 11 are known only to the two others."""
    rng = np.random.default_rng(seed)
    trees, rows = rng.uniform(-30, 30, (12, 2)), [np.r_[:8], np.r_[:4, 8:12], np.r_[4:12]]
    parts = [gaussian(rng, trees[each]) for each in rows]
    fusion = Fusion(rows[0].tolist(), *parts[0])
    for names, (means, covariance) in zip(rows[1:], parts[1:], strict=True):
        frame = se2.as_pose(rng.uniform(-3, 3, 3) * (30, 30, 1))
        turn = np.kron(np.eye(8), se2.rotation(frame[2]))
        assert fusion.take(
            Claim(
                names.tolist(), se2.transform_points(frame, means), turn @ covariance @ turn.T, None
            )
        )
    jacobians, targets = [], []
    for rank, (names, (means, covariance)) in enumerate(zip(rows, parts, strict=True)):
        jacobian = np.zeros((16, 30))
        jacobian[:, :24] = np.kron(np.eye(12)[names], np.eye(2))
        if rank:  # its unknown frame
            jacobian[:, 21 + 3 * rank : 24 + 3 * rank] = rigid_modes(means, np.zeros(2))
        whitener = np.linalg.inv(
            np.linalg.cholesky(covariance + bool(rank) * LEAST_SIGMA_M**2 * np.eye(16))
        )
        jacobians.append(whitener @ jacobian)
        targets.append(whitener @ means.ravel())
    whole = np.vstack(jacobians)
    solution = np.linalg.lstsq(whole, np.concatenate(targets), rcond=None)[0]
    np.testing.assert_allclose(fusion.means.ravel(), solution[:24], atol=3e-4)
    np.testing.assert_allclose(
        fusion.covariance, np.linalg.inv(whole.T @ whole)[:24, :24], atol=5e-6
    )


def test_a_claim_that_contradicts_or_is_known_or_is_apart_changes_nothing():
    rng = np.random.default_rng(0)
    trees = rng.uniform(-30, 30, (8, 2))
    own, (means, covariance) = gaussian(rng, trees), gaussian(rng, trees)
    fusion, claim = Fusion(range(8), *own), Claim(range(8), means, covariance, None)
    assert fusion.take(claim._replace(means=1.01 * means)) is False
    assert fusion.take(claim._replace(frame=(1.0, 0.0, 0.0))) is False
    assert fusion.take(claim._replace(names=range(6, 14))) is None
    assert fusion.take(claim._replace(is_known=True)) is True
    np.testing.assert_equal((fusion.means, fusion.covariance), own)


@pytest.mark.parametrize("seed", range(3))
def test_the_whole_map_follows_its_keys_and_their_frame(seed):
    rng, solved = np.random.default_rng(seed), Solved(graph := grown(seed, 40, landmarks=12))
    keys, columns, prior = (
        graph.variables(Variable.POINT)[:6],
        columns_of(graph),
        dense_covariance(graph),
    )
    picks = np.eye(len(prior))[np.concatenate([columns[key] for key in keys])]
    gain = prior @ picks.T @ np.linalg.inv(picks @ prior @ picks.T + 1e-3 * np.eye(12))
    moves, fused = gain @ rng.normal(0, 0.01, 12), prior - gain @ picks @ prior
    posterior = Posterior(solved, keys)
    posterior.condition(
        solved.values[keys, :2] + (picks @ moves).reshape(-1, 2), picks @ fused @ picks.T
    )

    doubt, places = np.diag([0.01, 0.02, 1e-4]), posterior.values[keys[:4], :2]
    posterior.hang_from(np.arange(4), doubt)
    fit = np.linalg.pinv(rigid_modes(places, places.mean(axis=0))) @ picks[:8]
    for variable in range(graph.variable_count):
        own = columns[variable]
        np.testing.assert_allclose(
            (posterior.values - solved.values)[variable, : len(own)], moves[own], atol=1e-7
        )
        lever = se2.lever_jacobian(*(posterior.values[variable, :2] - places.mean(axis=0)))[
            : len(own)
        ]
        relative = np.eye(len(prior))[own] - lever @ fit
        expected = relative @ fused @ relative.T + lever @ doubt @ lever.T
        np.testing.assert_allclose(
            posterior.covariances[variable, : len(own), : len(own)], expected, atol=1e-6
        )
