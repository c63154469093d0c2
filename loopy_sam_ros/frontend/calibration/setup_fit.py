"""Compares strides with the odometry: for the sensor's clock, its mount and its sweep.

Errors are judged by their mean size and by no noise model, which a wrong setup would spoil.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.frontend.calibration.strides import Stride
from loopy_sam_ros.frontend.evidence import Estimate, Profile

# Wider offsets are repaired by the times of arrival. The steps are finest near zero.
OFFSETS = 5.0 * np.sinh(np.linspace(-3, 3, 121)) / math.sinh(3)
FINE_OFFSETS = np.linspace(-1, 1, 21)
# Errors below these, in radians and metres, are no evidence of anything.
LEAST_ERRORS = 5e-4, 2e-3
# Successive errors are alike, so a stride counts for this much of one measurement.
STRIDE_WEIGHT = 0.5
# If the strides' turns vary by less, the odometry's are mostly noise, which looks like a low scale.
LEAST_TURNS_RAD = 0.03


def _regress(targets: Any, first: Any, second: Any) -> tuple[Any, Any, Any]:
    """For each row of the regressors: the two coefficients, their variances, and the mean error."""
    regressors = np.stack(np.broadcast_arrays(first, second), axis=-1)
    weights = np.ones(regressors.shape[:2])
    for _ in range(2):
        weighted = (regressors.conj() * weights[..., None]).swapaxes(1, 2)
        inverse = np.linalg.inv(weighted @ regressors + 1e-9 * np.eye(2))
        coefficients = inverse @ (weighted @ targets)[..., None]
        errors = abs(targets - (regressors @ coefficients)[..., 0])
        sizes = errors.mean(axis=1)
        weights = 1 / np.maximum(errors / (2 * sizes[:, None] + 1e-12), 1) ** 2
    variances = inverse.diagonal(axis1=1, axis2=2).real * (1.25 * sizes[:, None]) ** 2
    return coefficients[..., 0], variances / STRIDE_WEIGHT, sizes


class SetupFit:
    def __init__(self, strides: Sequence[Stride], odometry: Floats) -> None:
        """`odometry` has rows of a stamp, x, y and yaw."""
        self._starts, self._ends, self._shifts, self._turns, *skew_sums = map(
            np.array, zip(*strides, strict=True)
        )
        self._stamps, self._yaws = odometry[:, 0], np.unwrap(odometry[:, 3])
        self._places = odometry[:, 1:3] @ (1, 1j)
        costs = self._fit(OFFSETS)[0]
        fine = OFFSETS[costs.argmin()] + FINE_OFFSETS * np.gradient(OFFSETS)[costs.argmin()]
        fine_costs, turns, shifts = self._fit(fine)
        offsets, rows = np.unique(np.append(OFFSETS, fine), return_index=True)
        self.clock = Profile(offsets, np.append(costs, fine_costs)[rows])
        best = fine_costs.argmin()
        turn_scale, (heading, lever) = (
            Estimate(turns[0][best, 0], math.sqrt(turns[1][best, 0])),
            map(Estimate, shifts[0][best], np.sqrt(shifts[1][best])),
        )
        driven = np.diff(np.interp([self._starts, self._ends], self._stamps, self._yaws), axis=0)
        if max(driven.std(), self._turns.std()) < LEAST_TURNS_RAD:
            turn_scale = Estimate(1.0, math.inf)
        size = abs(heading.value) + 1e-9
        self.turn_scale, self.distance_scale = turn_scale, Estimate(size, heading.sigma)
        # The true base has the assumed one turned by `mount_yaw` and shifted by `base_shift`.
        self.mount_yaw = Estimate(-float(np.angle(heading.value)), heading.sigma / size)
        self.base_shift = Estimate(lever.value * np.exp(1j * self.mount_yaw.value), lever.sigma)
        self.missing_skew = _ratio(*skew_sums)

    def _fit(self, offsets: Floats) -> tuple[Floats, tuple[Any, ...], tuple[Any, ...]]:
        start, end = (stamps + offsets[:, None] for stamps in (self._starts, self._ends))
        yaws = np.interp(start, self._stamps, self._yaws), np.interp(end, self._stamps, self._yaws)
        moves = np.interp(end, self._stamps, self._places) - np.interp(
            start, self._stamps, self._places
        )
        moves = moves * np.exp(-1j * yaws[0])
        turns = _regress(self._turns, yaws[1] - yaws[0], moves.real)
        shifts = _regress(self._shifts, moves, np.exp(1j * self._turns) - 1)
        logs = np.log(turns[2] + LEAST_ERRORS[0]) + 2 * np.log(shifts[2] + LEAST_ERRORS[1])
        return STRIDE_WEIGHT * (len(self._turns) - 4) * logs, turns, shifts


def _ratio(products: Floats, squares: Floats) -> Estimate:
    # A few strides, as when a tree crosses the scan's seam, must not outweigh all the rest.
    weights = np.minimum(np.percentile(abs(squares), 75) / (abs(squares) + 1e-15), 1.0)
    products, squares = weights * products, weights * squares
    if squares.sum() < 1e-12:
        return Estimate(0.0, math.inf)
    ratio = products.sum() / squares.sum()
    strides = squares.sum() ** 2 / np.square(squares).sum()  # as many as have a real say
    scatter = math.sqrt(np.square(products - ratio * squares).sum()) / squares.sum()
    return Estimate(float(ratio), scatter * math.sqrt(strides / max(strides - 3, 1e-6)))
