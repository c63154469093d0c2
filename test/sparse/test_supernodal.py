import numpy as np
import pytest

from loopy_sam_ros.sparse.supernodal import SupernodalCholesky
from loopy_sam_ros.sparse.supernodal_inverse import joint_covariance, marginals
from support.graphs import columns_of, dense_covariance, dense_system, grown


@pytest.mark.parametrize("landmarks", [0, 8, 60])
@pytest.mark.parametrize("seed", range(4))
def test_steps_and_covariances_equal_dense_algebra(seed, landmarks):
    graph = grown(seed, 70, landmarks=landmarks)
    last = np.random.default_rng(seed).choice(graph.variable_count, seed, replace=False).tolist()
    factor, columns = SupernodalCholesky(graph, last), columns_of(graph)
    jacobian, residual = dense_system(graph)
    step = np.linalg.lstsq(jacobian, -residual, rcond=None)[0]
    np.testing.assert_allclose(factor.step(0.0), step, atol=1e-7)
    np.testing.assert_allclose(factor.step(0.0, refactor=False), step, atol=1e-7)
    covariance = dense_covariance(graph)
    np.testing.assert_allclose(factor.solve(step), covariance @ step, atol=1e-6)
    blocks = marginals(factor, range(graph.variable_count))
    for variable, block in enumerate(blocks):
        own = columns[variable]
        np.testing.assert_allclose(
            block[: len(own), : len(own)], covariance[np.ix_(own, own)], atol=1e-7
        )
    chosen = np.concatenate([columns[variable] for variable in [*last, 5]])
    np.testing.assert_allclose(
        joint_covariance(factor, [*last, 5]), covariance[np.ix_(chosen, chosen)], atol=1e-7
    )
    np.testing.assert_array_equal(marginals(factor, range(graph.variable_count), True), blocks)
    np.testing.assert_allclose(factor.step(0.0, refactor=False), step, atol=1e-7)
