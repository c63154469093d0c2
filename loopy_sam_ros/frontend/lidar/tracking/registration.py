"""Lays a sweep onto a voxel map, by a twist at its start and one at its end."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.frontend.lidar.tracking.voxels import VoxelMap

# Points share errors, so that any number of them count as no more than this many.
MOST_INDEPENDENT = 500.0
# The robust loss narrows by this factor at each iteration, down to this width.
NARROWING, SLOWEST_NARROWING, LAST_WIDTH_M = 0.5, 0.75, 0.04
MOST_ITERATIONS, SETTLED_M = 14, 0.002
# A radian counts as this many metres.
LEVER_M = 10.0
# Noise in the normals passes for this share of the hold, along a direction that nothing holds.
FALSE_HOLD = 0.003
_METRES = np.array([1.0, 1.0, 1.0, LEVER_M, LEVER_M, LEVER_M])


class Registration(NamedTuple):
    twists: Floats  # 12 numbers, on the map's axes and about the centre
    covariance: Floats  # of those
    information: Floats  # 6 x 6: what the points alone say of the sweep as one rigid body
    fits: float
    free: Floats  # 6 x 6: the projection onto the directions that nothing holds

    @property
    def is_held(self) -> bool:
        return bool(self.free.trace() < 0.9)


def _without_free_directions(whole: Floats) -> Floats:
    """The projection of a twist onto the directions that the scene holds."""
    strengths, axes = np.linalg.eigh(whole / np.outer(_METRES, _METRES))
    false = FALSE_HOLD * whole[:3, :3].trace() + 1e-9
    kept = (1 - (false / strengths.clip(min=false)) ** 2) ** 2
    return np.asarray((axes * kept @ axes.T) * _METRES / _METRES[:, None])


def register(
    voxels: VoxelMap, points: Floats, centre: Floats, prior: Floats, width: float
) -> Registration:
    """`prior` is the information on the twists. `width` is about how far off the points may be."""
    twists, projection, normal = np.zeros(12), np.zeros((12, 12)), np.empty((12, 12))
    for _ in range(MOST_ITERATIONS):
        (first, mixed, last), pull, fits = voxels.normal_equations(points, centre, twists, width)
        normal[:6, :6], normal[:6, 6:], normal[6:, :6], normal[6:, 6:] = first, mixed, mixed, last
        whole = first + 2 * mixed + last
        held = _without_free_directions(whole)
        projection[:6, :6] = projection[6:, 6:] = held
        # A wide loss gives the points little weight, but they must still overrule the prior.
        weight = (width / LAST_WIDTH_M) ** 2 / (1 + fits / MOST_INDEPENDENT)
        covariance = np.linalg.inv(weight * projection.T @ normal @ projection + prior)
        step = covariance @ (weight * pull @ projection @ projection - prior @ twists)
        twists += step
        moved = float(abs(step.reshape(2, 6) * _METRES).max())
        if width <= LAST_WIDTH_M and moved < SETTLED_M:
            break
        width = max(min(NARROWING * width + moved / 2, SLOWEST_NARROWING * width), LAST_WIDTH_M)
        width = LAST_WIDTH_M if width < 1.5 * LAST_WIDTH_M else width
    information = held.T @ whole @ held / (1 + fits / MOST_INDEPENDENT)
    return Registration(twists, covariance, information, fits, np.eye(6) - held)


def rigid_prior(sigmas: tuple[float, float]) -> Floats:
    """For points that all have a share of 1, from the sigmas of the shift and the turn."""
    return np.diag(np.tile(np.repeat(sigmas, 3), 2) ** -2.0)
