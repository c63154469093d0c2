"""Fits a path onto its fixes, some of which are jumps."""

from __future__ import annotations

import numpy as np

from loopy_sam_ros.arrays import Flags, Floats
from loopy_sam_ros.geometry import se2

# In squared sigmas of one fix. Beyond the gate it is a jump.
GATE = 13.8


def fit_robustly(points: Floats, targets: Floats, variances: Floats) -> tuple[Floats, Flags]:
    """Each point's squared error in sigmas, and whether it fits, under the best rigid motion."""
    source, target = points @ (1, 1j), targets @ (1, 1j)
    # Each pair of fixes half the list apart proposes a motion; the least median error wins.
    half = len(source) // 2
    first = np.arange(0, half, 1 + half // 30)
    spans = [ends[first + half] - ends[first] for ends in (source, target)]
    turns = np.exp(1j * np.angle(spans[1] * spans[0].conj()))[:, None]
    squares = abs((source - source[first, None]) * turns + target[first, None] - target) ** 2
    errors = squares[np.median(squares, axis=1).argmin()] / variances
    for _ in range(3):
        inliers = errors <= max(GATE, np.median(errors))
        motion = se2.fit_rigid(points[inliers], targets[inliers])
        errors = np.square(se2.transform_points(motion, points) - targets).sum(axis=1) / variances
    return errors, inliers
