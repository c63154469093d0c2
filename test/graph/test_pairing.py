import itertools

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from loopy_sam_ros.frontend.localization.pose_filter import shift_jacobian
from loopy_sam_ros.graph.pairing import pair_points


def problem(queries, targets, pose_sigmas, sigma=0.1):
    """Targets that share the uncertainty of the robot's pose."""
    points = np.vstack([queries, targets]).astype(float)
    shared = shift_jacobian(points) * pose_sigmas
    shared[: 2 * len(queries)] = 0
    return points, shared @ shared.T + sigma**2 * np.eye(2 * len(points))


@pytest.mark.parametrize("seed", range(15))
def test_the_search_finds_what_enumeration_finds(seed):
    rng = np.random.default_rng(seed)
    targets = rng.uniform(-3, 3, (4, 2))
    queries = targets[:3] + rng.normal(0, 0.7, 2) + rng.normal(0, 0.2, (3, 2))
    points, covariance = problem(queries, targets, [1, 1, 0.1], 0.2)
    bonus = rng.uniform(2, 4, (3, 4))

    def gain(assignment):
        pairs = [(query, target) for query, target in enumerate(assignment) if target >= 0]
        if not pairs:
            return 0.0
        if len({target for _, target in pairs}) < len(pairs):
            return -np.inf
        select = np.kron([np.eye(7)[q] - np.eye(7)[3 + t] for q, t in pairs], np.eye(2))
        density = multivariate_normal(cov=select @ covariance @ select.T)
        return density.logpdf(select @ points.ravel()) + sum(bonus[pair] for pair in pairs)

    best = max(itertools.product(range(-1, 4), repeat=3), key=gain)
    matches, _, score = pair_points(points, covariance, bonus, 1e9, 200)
    assert tuple(matches) == best
    assert score == pytest.approx(gain(best))


def test_a_shared_error_wider_than_the_spacing_does_not_mislead():
    targets = np.random.default_rng(0).uniform(-6, 6, (20, 2))
    points, covariance = problem(targets[:10] + np.array([2.5, -1.5]), targets, [3, 3, 0.05], 0.05)
    matches, leads, _ = pair_points(points, covariance, np.full((10, 20), 3.0), 13.8, 64)
    assert matches.tolist() == list(range(10))
    assert leads.min() > 2


def test_a_regular_row_is_reported_as_ambiguous():
    row = np.column_stack([3.0 * np.arange(12), np.zeros(12)])
    points, covariance = problem(row[4:7] + np.array([1.4, 0]), row, [4, 4, 0.01], 0.05)
    _, leads, _ = pair_points(points, covariance, np.full((3, 12), 3.0), 13.8, 24)
    assert leads.max() < 0.5
