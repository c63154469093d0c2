"""Whiteners, built from what the numbers mean. Each function also takes a stack."""

import numpy as np
from numpy.typing import ArrayLike

from loopy_sam_ros.arrays import Floats

# The flat whitener of the prior that holds a graph's first pose: 0.1 mm and 10 µrad.
ANCHOR = (1e4, 0.0, 0.0, 0.0, 1e4, 0.0, 0.0, 0.0, 1e5)
ANCHOR_3D = tuple(np.diag([1e4] * 3 + [2e5] * 3).ravel().tolist())


def from_sigmas(sigmas: ArrayLike) -> Floats:
    """From independent standard deviations."""
    values = np.asarray(sigmas, dtype=float)
    if not (values > 0).all():
        raise np.linalg.LinAlgError("standard deviations must be positive")
    return np.asarray(np.eye(values.shape[-1]) / values[..., None])


def from_covariance(covariance: ArrayLike) -> Floats:
    return np.linalg.inv(np.linalg.cholesky(np.asarray(covariance, dtype=float)))


def from_information(information: ArrayLike) -> Floats:
    return np.linalg.cholesky(np.asarray(information, dtype=float)).swapaxes(-1, -2)
