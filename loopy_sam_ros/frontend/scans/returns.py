"""A scan's returns as points."""

from __future__ import annotations

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.frontend.moment import Moment
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.readings import Scan


def returns_of(moment: Moment, sweep: se2.Pose, direction: int) -> Floats:
    """On the base's level plane, as if all were seen at the middle of the sweep."""
    if not isinstance(scan := moment.reading, Scan):
        return np.empty((0, 2))
    beams = np.flatnonzero((scan.ranges > max(scan.range_min, 0)) & (scan.ranges < scan.range_max))
    rays = scan.ranges[beams] * np.exp(1j * (scan.angle_min + beams * scan.angle_increment))
    points = moment.mount.to_base(rays.view(float).reshape(-1, 2)) @ (1, 1j)
    shares = direction * (beams / max(len(scan.ranges) - 1, 1) - 0.5)
    shift = complex(*sweep[:2]) * np.exp(-0.5j * sweep[2])
    moved = points * np.exp(1j * shares * sweep[2]) + shares * shift
    return np.asarray(moved.view(float).reshape(-1, 2))
