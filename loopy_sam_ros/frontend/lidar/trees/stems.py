"""The stems in a level cloud, at breast height above its ground."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from loopy_sam_ros.arrays import Flags, Floats
from loopy_sam_ros.frontend.lidar.trees.cylinders import find_cylinders
from loopy_sam_ros.frontend.lidar.trees.ground import find_ground
from loopy_sam_ros.geometry import matrices

BREAST_HEIGHT_M = 1.3
# What stands free up to this height is no person, and no bush.
TALL_M = 2.25
# A stem's points share errors, so that any number of them count as no more than this many.
MOST_INDEPENDENT = 60.0
# Bark is not round: sigmas of x, y, z and the radius. And the ground is rough, even where seen.
LEAST_SIGMAS_M, GROUND_SIGMA_M = np.array([0.006, 0.006, 0.01, 0.003]), 0.08
SAME_STEM_M = 0.15


@dataclass(frozen=True)
class Stems:
    centres: Floats
    axes: Floats  # unit vectors
    radii: Floats
    covariances: Floats  # 4 x 4, of the centre and the radius
    counts: Floats  # of the returns on each
    are_tall: Flags

    def __len__(self) -> int:
        return len(self.radii)

    def moved(self, pose: Floats) -> Stems:
        turn = np.eye(4)
        turn[:3, :3] = pose[:3, :3]
        return replace(
            self,
            centres=matrices.apply(pose, self.centres),
            axes=self.axes @ pose[:3, :3].T,
            covariances=turn @ self.covariances @ turn.T,
        )


def _without_twins(rows: Floats) -> Floats:
    """Of two that overlap, the one with more returns."""
    rows = rows[np.argsort(-rows[:, 5], kind="stable")]
    gaps = np.linalg.norm(rows[:, None, :2] - rows[:, :2], axis=2)
    overlaps = gaps < np.maximum(0.8 * (rows[:, None, 4] + rows[:, 4]), SAME_STEM_M)
    return np.asarray(rows[~np.tril(overlaps, -1).any(axis=1)])


def find_stems(points: Floats) -> Stems:
    """A point is x, y, z and its ray's level direction, or 0, 0 where that is not known."""
    rows: Floats = np.empty((0, 32))
    heights = support = rows[:, 0]
    if len(points):
        ground, above = find_ground(points), points.copy()
        above[:, 2] -= ground.under(points) + BREAST_HEIGHT_M
        rows = _without_twins(find_cylinders(above))
        heights = ground.under(rows) + BREAST_HEIGHT_M
        rows, heights = rows[np.isfinite(heights)], heights[np.isfinite(heights)]
        support = ground.at(rows, ground.support)
    fitted = np.linalg.inv(rows[:, 7:].reshape(-1, 5, 5))
    fitted *= (1 + rows[:, 5] / MOST_INDEPENDENT)[:, None, None]
    spread = np.zeros((4, 5))
    spread[[0, 1, 3], [0, 1, 4]] = 1
    axes = np.column_stack([rows[:, 2:4], np.ones(len(rows))])
    # An error in the ground's height moves the centre along the axis.
    along = np.column_stack([axes, np.zeros(len(rows))])
    along *= GROUND_SIGMA_M / support.clip(0.05)[:, None]
    covariances = spread @ fitted @ spread.T + along[:, :, None] * along[:, None]
    return Stems(
        np.column_stack([rows[:, :2], heights]),
        axes / np.linalg.norm(axes, axis=1, keepdims=True),
        rows[:, 4],
        covariances + np.diag(LEAST_SIGMAS_M**2),
        rows[:, 5],
        rows[:, 6] + BREAST_HEIGHT_M > TALL_M,
    )
