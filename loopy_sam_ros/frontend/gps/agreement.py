"""Compares the fixes with the shape of the drive, a short stretch at a time.

Each stretch is fitted on its own, so the map's drift and the datum play no part.
"""

from __future__ import annotations

import math
from collections import defaultdict, deque
from statistics import median
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.frontend.evidence import Profile

STRETCH_S, LEAST_FIXES, LONGEST_GAP_S = 14.0, 8, 3.0
OFFSETS = 2.0 * np.sinh(np.linspace(-3, 3, 121)) / math.sinh(3)
# The fixes of a stretch count as this many measurements, and none is better than this.
STRETCH_WEIGHT, LEAST_ERROR_M = 6.0, 0.01
# The drive's own shape is wrong by this share of its extent: with landmarks, and without.
SHAPE_SHARES = 0.004, 0.03
# A stretch's fit hides the slow part of an error.
HIDDEN = 1.5
STRETCHES_KEPT = 15


class Sample(NamedTuple):
    stamp: float
    fix: complex
    driven: complex  # the antenna, by the looks' motions alone
    sigma: float  # as stated
    status: int
    has_landmarks: bool


class Agreement:
    def __init__(self) -> None:
        self._samples: list[Sample] = []
        self._costs: deque[np.ndarray] = deque(maxlen=STRETCHES_KEPT)
        self._ratios: defaultdict[int, deque[float]] = defaultdict(
            lambda: deque(maxlen=STRETCHES_KEPT)
        )

    def add(self, sample: Sample) -> bool:
        """True if it completed a stretch."""
        samples = self._samples
        if samples and (
            sample.stamp - samples[-1].stamp > LONGEST_GAP_S or sample.status != samples[-1].status
        ):
            samples.clear()
        samples.append(sample)
        if len(samples) < LEAST_FIXES or sample.stamp - samples[0].stamp < STRETCH_S:
            return False
        self._judge(samples)
        samples.clear()
        return True

    def _judge(self, samples: list[Sample]) -> None:
        stamps, fixes, driven, sigmas, _, has_landmarks = map(np.array, zip(*samples, strict=True))
        velocities = np.gradient(driven, stamps)
        wanted = stamps + OFFSETS[:, None]
        beyond = wanted - wanted.clip(stamps[0], stamps[-1])
        shapes = np.interp(wanted, stamps, driven) + beyond * np.where(
            beyond < 0, velocities[0], velocities[-1]
        )
        weights = np.ones(shapes.shape)
        for _ in range(4):  # towards the least absolute error, which jumps do not sway
            weights /= weights.sum(axis=1, keepdims=True)
            arms, targets = (
                each - (weights * each).sum(axis=1, keepdims=True) for each in (shapes, fixes)
            )
            turns = np.exp(
                1j * np.angle((weights * arms.conj() * targets).sum(axis=1, keepdims=True))
            )
            errors = abs(targets - turns * arms)
            weights = 1 / (errors + LEAST_ERROR_M)
        self._costs.append(STRETCH_WEIGHT * np.log(errors.mean(axis=1) + LEAST_ERROR_M))
        own = SHAPE_SHARES[int(has_landmarks.mean() < 0.9)] * abs(driven - driven[0]).max()
        scatter = np.median(errors, axis=1).min() / math.sqrt(2 * math.log(2))
        self._ratios[samples[0].status].append(
            HIDDEN * math.sqrt(max(scatter**2 - own**2, 0)) / np.median(sigmas)
        )

    @property
    def clock(self) -> Profile | None:
        return Profile(OFFSETS, np.sum(self._costs, axis=0)) if len(self._costs) > 1 else None

    def understatement(self, status: int) -> float:
        """The true sigma of fixes with this status, over their stated one."""
        return median(self._ratios[status] or [0.0])
