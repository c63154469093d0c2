"""Which landmarks have drifted too far against the robot to be matched one at a time."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from loopy_sam_ros.arrays import Flags, Floats
from loopy_sam_ros.frontend.landmarks.matcher import Expectation

# A landmark whose sigma is over this share of the spacing is left to the search for loops.
ADRIFT_SPACINGS, NEVER_ADRIFT_M = 0.2, 0.25


def tree_of(points: Floats) -> Any:
    from scipy.spatial import KDTree  # slow to import, and many runs close no loop

    return KDTree(points)


def spacing_of(points: Floats) -> float:
    """The usual distance from one to the nearest other."""
    if len(points) < 2:
        return math.inf
    return float(np.median(tree_of(points).query(points, 2)[0][:, 1]))


def is_adrift(expected: Expectation) -> Flags:
    """Which are so uncertain, beside the spacing of them all, that a match might be a neighbour."""
    blocks = expected.covariances()
    half_trace = (blocks[:, 0, 0] + blocks[:, 1, 1]) / 2
    sigmas = np.sqrt(half_trace + np.hypot(half_trace - blocks[:, 0, 0], blocks[:, 0, 1]))
    if sigmas.max(initial=0.0) < NEVER_ADRIFT_M:
        return np.zeros(len(sigmas), bool)
    points = expected.as_arrays()[0]
    return np.asarray(sigmas > max(ADRIFT_SPACINGS * spacing_of(points), NEVER_ADRIFT_M))
