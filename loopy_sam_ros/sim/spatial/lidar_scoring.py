"""Scoring a 3D map against the truth of its simulated drive."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from loopy_sam_ros.arrays import Flags, Floats
from loopy_sam_ros.geometry import matrices
from loopy_sam_ros.sim.scoring import Run, inside_95, match
from loopy_sam_ros.sim.spatial.lidar_drive import LidarDrive
from loopy_sam_ros.sim.spatial.terrain import BREAST_HEIGHT_M

MATCH_M, RECALLED_M = 0.3, 15.0


@dataclass(frozen=True)
class LidarVerdict:
    """The ellipses are judged with no alignment, and all else after one."""

    rmse: float
    precision: float
    recall: float  # of the trunks near the path
    diameter_errors: Floats
    height_errors: Floats
    poses_inside: Flags
    stems_inside: Flags


def fit_in_space(points: Floats, targets: Floats) -> tuple[Floats, float]:
    """The rigid motion that lays them on their targets, and the RMS distance that it leaves."""
    fit, (start, end) = np.eye(4), (each.mean(axis=0) for each in (points, targets))
    fit[:3, :3] = Rotation.align_vectors(targets - end, points - start)[0].as_matrix()
    fit[:3, 3] = end - fit[:3, :3] @ start
    return fit, float(np.sqrt(np.square(matrices.apply(fit, points) - targets).sum(axis=1).mean()))


def judge(result: Run, drive: LidarDrive) -> LidarVerdict:
    truth, trunks, stems = (
        drive.poses_at(result.stamps),
        drive.world.trunks,
        result.slam.landmarks(),
    )
    assert stems.heights is not None
    fit, rmse = fit_in_space(result.poses[:, :3], truth[:, :3])
    centres = matrices.apply(
        fit, np.column_stack([stems.positions, stems.heights + BREAST_HEIGHT_M])
    )
    found, real = match(centres[:, :2], trunks, MATCH_M)
    is_near = KDTree(truth[:, :2]).query(trunks)[0] < RECALLED_M
    online = np.array([step.pose[:2] for step in result.steps])
    return LidarVerdict(
        rmse,
        len(found) / max(len(centres), 1),
        is_near[real].sum() / max(is_near.sum(), 1),
        stems.diameters[found] - drive.world.diameters[real],
        centres[found, 2] - BREAST_HEIGHT_M - drive.wood.ground.height(trunks[real]),
        inside_95(
            online - truth[:, :2], np.array([step.covariance[:2, :2] for step in result.steps])
        ),
        inside_95(stems.positions[found] - trunks[real], stems.covariances[found]),
    )
