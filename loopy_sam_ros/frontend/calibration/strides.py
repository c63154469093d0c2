"""The robot's motion as the landmarks or the scans alone show it, in strides of about a second."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.frontend.sightings import Sightings
from loopy_sam_ros.geometry import se2

STRIDE_S = 0.8
LEAST_COMMON = 3
# A stride ends early when fewer than this share of its first landmarks are still in view.
LEAST_SHARE = 0.6


class Stride(NamedTuple):
    start: float
    end: float
    shift: complex
    turn: float
    # Their ratio is how much more of the deskewing the sightings need.
    skew_product: float
    skew_square: float


class _Look(NamedTuple):
    stamp: float
    rows: dict[int, int]  # by landmark
    sightings: Sightings


def _fit(first: _Look, last: _Look, common: list[int]) -> Stride:
    views = [look.sightings.select(look.rows[each] for each in common) for look in (first, last)]
    before, after = (view.points @ (1, 1j) for view in views)
    weights = 1 / (25 + abs(after) ** 2)  # far sightings are the rougher ones
    weights /= weights.sum()
    arms = after - weights @ after
    turn = cmath.phase(weights @ (arms.conj() * before))
    rotation = cmath.rect(1, turn)
    shift = complex(weights @ (before - rotation * after))
    skews = [np.array(view.skews) for view in views]
    if not skews[0].any():
        return Stride(first.stamp, last.stamp, shift, turn, 0.0, 0.0)
    # The odometry's noise is in both the gaps and the skews. The stride's own motion is free of it.
    velocity = shift * cmath.rect(1, -turn / 2)
    steady = [
        (np.array(view.shares) - 0.5) * (velocity + 1j * turn * points)
        for view, points in zip(views, (before, after), strict=True)
    ]
    pattern, arms = rotation * steady[1] - steady[0], rotation * arms
    pattern -= weights @ pattern  # less what a rigid motion would explain
    pattern -= (
        1j * arms * (weights @ (arms.conj() * pattern)).imag / (weights @ abs(arms) ** 2 + 1e-9)
    )
    gaps, effects = before - rotation * after - shift, rotation * skews[1] - skews[0]
    product, square = ((weights @ (pattern.conj() * each)).real for each in (gaps, effects))
    return Stride(first.stamp, last.stamp, shift, turn, product, square)


class Strider:
    def __init__(self) -> None:
        self._first: _Look | None = None
        self._start, self._motion = math.nan, se2.IDENTITY  # of a stride by scans

    def follow(
        self, stamp: float, landmarks: Sequence[int], seen: Sightings, by_scans: se2.Pose | None
    ) -> Stride | None:
        """Take a look's matched sightings, and its motion if the scans alone have placed it.

        Returns the stride that it ends, if any. Only landmarks show the sweep, so they come first.
        """
        stride = self._follow_landmarks(stamp, landmarks, seen)
        if by_scans is not None and stride is None and not math.isnan(self._start):
            self._motion = x, y, turn = se2.compose(self._motion, by_scans)
            if stamp - self._start < (2 if len(landmarks) >= LEAST_COMMON else 1) * STRIDE_S:
                return None
            stride = Stride(self._start, stamp, complex(x, y), turn, 0.0, 0.0)
        self._start, self._motion = stamp, se2.IDENTITY
        return stride

    def _follow_landmarks(
        self, stamp: float, landmarks: Sequence[int], seen: Sightings
    ) -> Stride | None:
        first, look = (
            self._first,
            _Look(stamp, {each: row for row, each in enumerate(landmarks)}, seen),
        )
        common = [each for each in look.rows if each in first.rows] if first else []
        if first is None or len(common) < LEAST_COMMON:
            self._first = look
            return None
        is_fading = len(common) <= max(LEAST_SHARE * len(first.rows), LEAST_COMMON)
        if stamp - first.stamp < (STRIDE_S / 3 if is_fading else STRIDE_S):
            return None
        self._first = look
        return _fit(first, look, common)
