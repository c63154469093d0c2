"""Trajectories in the TUM format."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from loopy_sam_ros.arrays import Floats


def write_tum(path: Path, stamps: Iterable[float], poses: Floats) -> None:
    """Poses in the plane or in space, as `t x y z qx qy qz qw`. Integer stamps stay exact."""
    numbers = "%.6f %.6f %.6f %.9f %.9f %.9f %.9f"
    if poses.shape[1] == 3:
        numbers, half_yaw = "%.6f %.6f 0 0 0 %.9f %.9f", poses[:, 2] / 2
        poses = np.column_stack([poses[:, :2], np.sin(half_yaw), np.cos(half_yaw)])
    with path.open("w", encoding="utf-8") as file:
        for stamp, row in zip(stamps, poses.tolist(), strict=True):
            time = stamp if isinstance(stamp, int) else f"{stamp:.6f}"
            file.write(f"{time} {numbers % tuple(row)}\n")
