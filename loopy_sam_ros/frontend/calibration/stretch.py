"""A short stretch of the drive as its own least-squares problem, with the biases as unknowns.

Its landmarks are free, so it sees only how the laser and the odometry disagree locally, and a wrong
loop closure cannot mislead it. Noise levels follow by restricted maximum likelihood, which allows
for the share of each error that the fit absorbs.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from loopy_sam_ros.arrays import Flags, Floats, Ints
from loopy_sam_ros.frontend.noise_model import (
    BIASES,
    LEVELS,
    LOSS_SCALE,
    NoiseModel,
    motion_terms,
    sighting_terms,
)
from loopy_sam_ros.geometry import se2

# Sums over this many successive residuals of a landmark show how alike they are.
BLOCK = 8
NEIGHBOURS, NEIGHBOUR_S = 5, 1.3
# No residual counts for more than one of this size.
OUTLIER_SIGMAS = 4.0
_BIAS_COUNT = len(BIASES)


@dataclass(frozen=True)
class Stretch:
    """Successive poses, the odometry between them, and sightings sorted by landmark and time."""

    poses: Floats
    motions: Floats  # as the odometry gave them, each with its seconds
    slack: Floats  # by motion: how much wider than usual its noise is
    landmarks: Floats
    pose_of: Ints  # by sighting
    landmark_of: Ints
    points: Floats
    sensors: Floats
    from_scan: Flags
    matched: Floats  # by motion: as scan matching gave it, and its information, which may be zero
    information: Floats


@dataclass(frozen=True)
class Fit:
    bias_step: Floats
    bias_information: Floats
    level_gradient: Floats  # of the log likelihood, by the logarithms of the levels
    level_information: Floats
    block_sums: Floats  # the squares of block sums: as found, and as expected of white noise


@dataclass(frozen=True)
class _Rows:
    """Scalar residuals with a fixed number of Jacobian entries each."""

    columns: Ints
    entries: Floats
    residuals: Floats
    terms: Floats  # the factor of each level in the row's variance


def _seen_from(poses: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Points in their poses' frames, and the Jacobians by pose and point."""
    cos, sin = np.cos(poses[:, 2]), np.sin(poses[:, 2])
    dx, dy = (points - poses[:, :2]).T
    x, y = cos * dx + sin * dy, cos * dy - sin * dx
    jacobians = np.array([[-cos, -sin, y, cos, sin], [sin, -cos, -x, -sin, cos]])
    return np.column_stack([x, y]), jacobians.transpose(2, 0, 1)


def _neighbourhood(motions: Floats, seconds: Floats, own: float) -> Floats:
    """The mean of the motions around each, in which it has this weight itself."""
    steps, times = np.arange(len(motions)), np.cumsum(seconds)
    weights = (abs(steps[:, None] - steps) <= NEIGHBOURS) - (1 - own) * np.eye(len(motions))
    # Seconds apart, neighbours say little of a motion, and its noise is small beside it.
    weights *= abs(times[:, None] - times) < NEIGHBOUR_S
    return np.asarray(weights @ motions / weights.sum(axis=1, keepdims=True))


def _odometry_rows(stretch: Stretch, noise: NoiseModel) -> _Rows:
    poses, raw = stretch.poses, stretch.motions
    count, motions = len(raw), noise.correct_all(raw)
    seen, jacobians = _seen_from(poses[:-1], poses[1:, :2])
    turns = se2.wrap_all(np.diff(poses[:, 2]) - motions[:, 2])
    entries = np.zeros((count, 3, 10))
    # A motion's own noise would pass for a bias, so its neighbours stand in for it here.
    around = _neighbourhood(raw[:, :3], raw[:, 3], 1e-3)
    corrected = noise.correct_all(around)[:, :2]
    sideways, forward, turned = corrected[:, ::-1] * (1, -1), around[:, :1], around[:, 2:]
    entries[:, :2, 0] = -corrected / noise.biases[0]
    entries[:, :2, 1], entries[:, 2:, 1] = sideways * turned / 2, -turned
    entries[:, :2, 2], entries[:, 2:, 2] = sideways * forward / 2, -forward
    entries[:, :2, 3] = sideways
    entries[:, :2, 4:9], entries[:, 2, 6], entries[:, 2, 9] = jacobians, -1, 1
    columns = np.tile(np.arange(10), (count, 1))
    columns[:, 4:] += _BIAS_COUNT - 4 + 3 * np.arange(count)[:, None]
    sizes = np.column_stack(
        [raw[:, :2], _neighbourhood(abs(raw[:, 2:3]), raw[:, 3], 0.5), raw[:, 3]]
    )
    terms = np.zeros((count, 3, len(LEVELS)))
    terms[..., :4] = motion_terms(sizes) * stretch.slack[:, None, None] ** 2
    return _Rows(
        columns.repeat(3, axis=0),
        entries.reshape(3 * count, -1),
        np.column_stack([seen - motions[:, :2], turns]).ravel(),
        terms.reshape(3 * count, -1),
    )


def _sighting_rows(stretch: Stretch) -> _Rows:
    count = len(stretch.points)
    seen, jacobians = _seen_from(
        stretch.poses[stretch.pose_of], stretch.landmarks[stretch.landmark_of]
    )
    axes, sighting = sighting_terms(stretch.points - stretch.sensors)
    by_offset = np.zeros((count, 2, 1))
    by_offset[stretch.from_scan, 0] = -1
    pose_at = _BIAS_COUNT + 3 * stretch.pose_of[:, None]
    landmark_at = _BIAS_COUNT + stretch.poses.size + 2 * stretch.landmark_of[:, None]
    terms = np.zeros((count, 2, len(LEVELS)))
    terms[..., 4:] = sighting
    columns = [pose_at + np.arange(3), landmark_at + np.arange(2), np.full((count, 1), 4)]
    return _Rows(
        np.hstack(columns).repeat(2, axis=0),
        np.dstack([axes @ jacobians, by_offset]).reshape(-1, 6),
        (axes @ (seen - stretch.points)[..., None]).ravel(),
        terms.reshape(-1, len(LEVELS)),
    )


def _matched_rows(stretch: Stretch) -> _Rows:
    """They are whitened already, and no level has a part in them."""
    poses, motions = stretch.poses, np.flatnonzero(stretch.information.any(axis=(1, 2)))
    seen, jacobians = _seen_from(poses[motions], poses[motions + 1, :2])
    turns = se2.wrap_all(np.diff(poses[:, 2]) - stretch.matched[:, 2])[motions]
    entries = np.zeros((len(motions), 3, 6))
    entries[:, :2, :5], entries[:, 2, 2], entries[:, 2, 5] = jacobians, -1, 1
    values, vectors = np.linalg.eigh(stretch.information[motions])
    whiteners = np.sqrt(values.clip(min=0.0))[..., None] * vectors.swapaxes(1, 2)
    residuals = np.column_stack([seen - stretch.matched[motions, :2], turns])
    return _Rows(
        (_BIAS_COUNT + 3 * motions[:, None] + np.arange(6)).repeat(3, axis=0),
        (whiteners @ entries).reshape(-1, 6),
        (whiteners @ residuals[..., None]).ravel(),
        np.zeros((3 * len(motions), len(LEVELS))),
    )


class StretchProblem:
    """Linearized once, at the stretch's values and the model's present biases."""

    def __init__(self, stretch: Stretch, noise: NoiseModel) -> None:
        self._groups = (
            _odometry_rows(stretch, noise),
            _matched_rows(stretch),
            _sighting_rows(stretch),
        )
        self._size = _BIAS_COUNT + stretch.poses.size + stretch.landmarks.size
        self._landmark_of = stretch.landmark_of
        self._terms = np.vstack([rows.terms for rows in self._groups])
        self._residuals = np.concatenate([rows.residuals for rows in self._groups])
        self._latest = self._residuals
        self._split = np.cumsum([len(rows.residuals) for rows in self._groups[:2]])
        self._whitened = ~self._terms.any(axis=1)
        self._cells = [
            rows.columns[:, :, None] * self._size + rows.columns[:, None] for rows in self._groups
        ]
        self._products = [rows.entries[:, :, None] * rows.entries[:, None] for rows in self._groups]

    def _gather(self, weights: Floats) -> Floats:
        """transpose(Jacobian) * weights"""
        parts = zip(self._groups, np.split(weights, self._split), strict=True)
        sums = [
            np.bincount(rows.columns.ravel(), (rows.entries * part[:, None]).ravel(), self._size)
            for rows, part in parts
        ]
        return np.asarray(sum(sums), dtype=float)

    def _covariance(self, weights: Floats, bias_information: Floats) -> Floats:
        normal = np.zeros(self._size**2)
        for cells, products, part in zip(
            self._cells, self._products, np.split(weights, self._split), strict=True
        ):
            normal += np.bincount(cells.ravel(), (products.T * part).T.ravel(), len(normal))
        matrix = normal.reshape(self._size, self._size)
        matrix[:_BIAS_COUNT, :_BIAS_COUNT] += bias_information
        first_pose = np.arange(_BIAS_COUNT, _BIAS_COUNT + 3)
        matrix[first_pose, first_pose] *= 2  # any prior will do to hold the stretch in place
        return np.linalg.inv(matrix)

    def fit(self, levels: Floats, bias_offset: Floats, bias_information: Floats) -> Fit:
        """`bias_offset` leads from the model's biases to the mean of their prior."""
        variances = self._terms @ levels + self._whitened
        shares = self._terms * levels / variances[:, None]
        # Huber's weights, from the fit before.
        weights = 1 / variances / np.maximum(abs(self._latest) / np.sqrt(variances) / LOSS_SCALE, 1)
        covariance = self._covariance(weights, bias_information)
        pull = self._gather(-weights * self._residuals)
        pull[:_BIAS_COUNT] += bias_information @ bias_offset
        step = covariance @ pull
        self._latest = self._residuals + np.concatenate(
            [(rows.entries * step[rows.columns]).sum(axis=1) for rows in self._groups]
        )
        absorbed = weights * np.concatenate(
            [
                np.einsum("nij,nij->n", covariance.ravel()[cells], products)
                for cells, products in zip(self._cells, self._products, strict=True)
            ]
        )
        errors = np.clip(self._latest * np.sqrt(weights), -OUTLIER_SIGMAS, OUTLIER_SIGMAS)
        scaled = shares * errors[:, None]
        projected = np.array([self._gather(np.sqrt(weights) * column) for column in scaled.T])
        return Fit(
            bias_step=step[:_BIAS_COUNT],
            bias_information=np.linalg.inv(covariance[:_BIAS_COUNT, :_BIAS_COUNT]),
            level_gradient=shares.T @ (errors**2 - 1 + absorbed) / 2,
            level_information=(scaled.T @ scaled - projected @ covariance @ projected.T) / 2,
            block_sums=self._block_sums(errors[self._split[1] :].reshape(-1, 2)),
        )

    def _block_sums(self, errors: Floats) -> Floats:
        if not len(errors):
            return np.zeros(2)
        counts = np.bincount(self._landmark_of)[self._landmark_of]
        place = np.arange(len(errors)) - np.searchsorted(self._landmark_of, self._landmark_of)
        starts = np.flatnonzero(place % BLOCK == 0)
        sizes, counts = np.diff(starts, append=len(errors)), counts[starts]
        # A landmark's residuals sum to zero, which takes away from each block's sum.
        free = (counts - sizes) / np.maximum(counts - 1, 1)
        found = np.square(np.add.reduceat(errors, starts)).sum()
        return np.array([found, free @ np.add.reduceat(errors**2, starts).sum(axis=1)])
