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


class DriftLimit:
    def __init__(self) -> None:
        # There the few things that pass for trunks lie far apart, but new ones keep turning up.
        self.is_among_walls = False

    def is_adrift(self, expected: Expectation) -> Flags:
        """Which are so uncertain, beside their spacing, that a match might be something else."""
        blocks = expected.covariances()
        half_trace = (blocks[:, 0, 0] + blocks[:, 1, 1]) / 2
        sigmas = np.sqrt(half_trace + np.hypot(half_trace - blocks[:, 0, 0], blocks[:, 0, 1]))
        limit = NEVER_ADRIFT_M
        if sigmas.max(initial=0.0) > limit and not self.is_among_walls:
            limit = max(ADRIFT_SPACINGS * spacing_of(expected.as_arrays()[0]), limit)
        return np.asarray(sigmas > limit)
