"""The IMU, as the lidar finds it to be: its bias, and its true axes, unit and clock."""

from __future__ import annotations

import itertools
import math
from collections import deque

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.frontend.sensors.clouds import GRAVITY
from loopy_sam_ros.geometry import matrices

HISTORY_S, CHECK_PERIOD_S, SPAN_S = 30.0, 2.0, 0.19
LONGEST_GAP_S = 0.15
MOST_BIAS = 0.05  # rad/s
# Turns that vary by less than this show nothing, in rad/s.
LEAST_SIGNAL = 0.02
LAGS_S = np.arange(-0.6, 0.601, 0.01)
# A repair must leave at most this share of the misfit, and of the signal.
REPAIRED_SHARE = 0.5
# A gyro that leaves this share of the signal, in so many checks in a row, is set aside.
USELESS_SHARE, USELESS_CHECKS = 0.8, 3
STEEPEST_RAD = 1.0
_SWAPS = np.array(
    [
        np.eye(3)[list(order)] * signs
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1, -1), repeat=3)
    ]
)


def _misfit(errors: Floats) -> tuple[float, Floats]:
    bias = errors.mean(axis=0).clip(-MOST_BIAS, MOST_BIAS)
    return math.sqrt(np.square(errors - bias).sum(axis=1).mean()), bias


def _best_axes(given: Floats, true: Floats) -> tuple[float, Floats]:
    """The misfit, and the matrix that corrects the rates. Swapped axes come before odd ones."""
    unit = math.pi / 180 if np.linalg.norm(given) > 8 * np.linalg.norm(true) else 1.0
    products = (true - true.mean(axis=0)).T @ (given - given.mean(axis=0))
    scores = (_SWAPS * products).sum(axis=(1, 2))
    swap = _SWAPS[np.argmax(scores > 0.995 * scores.max())]
    left, _, right = np.linalg.svd(products)
    swapped, turned = (_misfit(unit * given @ each.T - true)[0] for each in (swap, left @ right))
    if turned < REPAIRED_SHARE * swapped:
        return turned, unit * left @ right
    return swapped, unit * swap


class Inertial:
    def __init__(self) -> None:
        self.lag = 0.0  # added to its stamps
        self.bias: Floats = np.zeros(3)
        self.revision = 0  # counts the times that all it has said so far was found wrong
        self._axes: Floats = np.eye(3)
        self._stamps: Floats = np.empty(0)
        self._integrals: Floats = np.empty((0, 6))  # of the rates and the accelerations
        self._last: Floats = np.zeros(6)
        self._spans: deque[tuple[float, ...]] = deque()  # start, end, and the lidar's turn rates
        self._span_start: tuple[float, Floats] | None = None
        self._check_at, self._failures, self._is_upside_down = -math.inf, 0, False
        self._asked = self._answered = 0

    @property
    def is_set_aside(self) -> bool:
        return self._failures >= USELESS_CHECKS

    def add(self, rows: Floats) -> None:
        if len(rows) and len(self._stamps) and rows[-1, 0] < self._stamps[-1] - HISTORY_S / 10:
            self._stamps, self._integrals = self._stamps[:0], self._integrals[:0]
        latest = np.maximum.accumulate(np.append(self._stamps[-1:], rows[:, 0]))
        rows = rows[np.diff(latest, prepend=-np.inf)[len(latest) - len(rows) :] > 0]
        if not len(rows):
            return
        seconds = np.diff(rows[:, 0], prepend=np.append(self._stamps[-1:], rows[0, 0])[0])
        means = (np.vstack([self._last, rows[:-1, 1:]]) + rows[:, 1:]) / 2
        integrals = self._integrals[-1:].sum(axis=0) + np.cumsum(seconds[:, None] * means, axis=0)
        first = np.searchsorted(self._stamps, rows[-1, 0] - HISTORY_S - 2)
        self._stamps, self._last = np.append(self._stamps[first:], rows[:, 0]), rows[-1, 1:]
        self._integrals = np.vstack([self._integrals[first:], integrals])

    def _integral(self, times: Floats, columns: slice) -> Floats:
        """After the last sample, that one holds."""
        found = [np.interp(times, self._stamps, each) for each in self._integrals.T[columns]]
        beyond = (times - self._stamps[-1]).clip(min=0)[..., None] * self._last[columns]
        return np.asarray(np.stack(found, axis=-1) + beyond)

    def _covers(self, start: float, end: float) -> bool:
        first, last = np.searchsorted(self._stamps, (start - self.lag, end - self.lag))
        near = self._stamps[max(first - 1, 0) : last + 1]
        gaps = np.diff(near, prepend=start - self.lag, append=end - self.lag)
        return len(near) > 0 and gaps.max() < LONGEST_GAP_S

    def turns(self, times: Floats) -> Floats | None:
        """The rotation vector from each time to the next."""
        is_covered = self._covers(times[0], times[-1])
        self._asked += len(self._stamps) > 0
        self._answered += is_covered
        if self.is_set_aside or not (is_covered and self._integrals[-1, :3].any()):
            return None
        given = np.diff(self._integral(times - self.lag, slice(3)), axis=0)
        return np.asarray(given @ self._axes.T - np.diff(times)[:, None] * self.bias)

    def felt(self, start: float, end: float) -> Floats | None:
        """The mean acceleration with gravity's, on the base's axes."""
        if self.is_set_aside or not self._covers(start, end):
            return None
        before, after = self._integral(np.array([start, end]) - self.lag, slice(3, 6))
        felt = self._axes @ (after - before) / (end - start) / np.linalg.norm(self._axes[0])
        size = float(np.linalg.norm(felt))
        if size == 0:
            return None
        self._is_upside_down = felt[2] < math.cos(STEEPEST_RAD) * size
        # Some drivers count in units of gravity.
        return None if self._is_upside_down else felt * (GRAVITY if size < GRAVITY / 3 else 1.0)

    def note_pose(self, stamp: float, pose: Floats) -> None:
        """As the lidar has found it."""
        start, earlier = self._span_start = self._span_start or (stamp, pose)
        if stamp - start < SPAN_S:
            return
        self._span_start = stamp, pose
        if stamp - start < 3 * SPAN_S and self._covers(start, stamp):
            rates = matrices.rotation_vector(earlier[:3, :3].T @ pose[:3, :3]) / (stamp - start)
            self._spans.append((start, stamp, *rates.tolist()))
        while self._spans and self._spans[0][0] < stamp - HISTORY_S:
            self._spans.popleft()
        if stamp > self._check_at and len(self._spans) * SPAN_S > CHECK_PERIOD_S:
            self._check_at = stamp + CHECK_PERIOD_S
            if self._integrals[-1, :3].any():
                self._check(np.array(self._spans))

    def _rates(self, spans: Floats, lags: Floats) -> Floats:
        ends = self._integral(spans[:, :2] - lags[:, None, None], slice(3))
        return np.asarray((ends[:, :, 1] - ends[:, :, 0]) / np.diff(spans[:, :2]))

    def _check(self, spans: Floats) -> None:
        true = spans[:, 2:]
        misfit, bias = _misfit(self._rates(spans, np.array([self.lag]))[0] @ self._axes.T - true)
        signal = math.sqrt(true.var(axis=0).sum())
        if misfit < REPAIRED_SHARE * signal / 2 or max(misfit, signal) < LEAST_SIGNAL:
            self.bias, self._failures = bias, 0
            return
        shifted = self._rates(spans, LAGS_S)
        fits = [_best_axes(given, true) for given in shifted]
        best = min(range(len(fits)), key=lambda rank: fits[rank][0])
        if signal > LEAST_SIGNAL and fits[best][0] < REPAIRED_SHARE * min(misfit, signal):
            self.revision += not np.allclose(self._axes, fits[best][1], atol=1e-3)
            self.lag, self._axes, self._failures = float(LAGS_S[best]), fits[best][1], 0
            self.bias = _misfit(shifted[best] @ self._axes.T - true)[1]
        elif misfit > max(USELESS_SHARE * signal, 2 * LEAST_SIGNAL):
            self._failures += 1
            self.revision += self._failures == USELESS_CHECKS
        else:
            self.bias, self._failures = bias, 0

    def warnings(self) -> list[str]:
        if self._asked > 50 and self._answered < self._asked / 2:
            return ["the IMU is mostly unused, as its stamps miss the lidar's; check their clocks"]
        if self.is_set_aside:
            return [
                "the IMU is set aside, as its turns are not the lidar's; check its TF and clock"
            ]
        unit = float(np.linalg.norm(self._axes[0]))
        faults = {
            "its turn rates are in degrees; publish rad/s": unit < 0.5,
            "its axes are not as TF has them; publish its true mount": not np.allclose(
                self._axes / unit, np.eye(3), atol=0.05
            ),
            f"its stamps are {abs(self.lag):.2f} s {'behind' if self.lag > 0 else 'ahead'}; "
            "synchronize the clocks": abs(self.lag) > 0.015,
        }
        found = [
            f"the IMU contradicts the lidar, and is repaired: {t}" for t in faults if faults[t]
        ]
        text = "the IMU's gravity is unused, as it does not point up; check its TF and its sign"
        return found + [text] * bool(self._is_upside_down)
