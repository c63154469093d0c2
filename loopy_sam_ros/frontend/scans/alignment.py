"""Aligns a scan from its predicted pose, and from others if that fits worse than usual."""

from __future__ import annotations

import math
from collections.abc import Sequence

from loopy_sam_ros.frontend.scans.cloud import Cloud
from loopy_sam_ros.frontend.scans.surfels import SurfelMap
from loopy_sam_ros.geometry import se2

MOST_POINTS, TRIAL_POINTS = 400, 80
# Other starts are tried when fewer than this share of the usual number of points fit.
SUSPICIOUS = 0.75
USUAL_OVER = 8  # scans
TRIAL_TURNS = (0.0, -0.08, 0.08, -0.17, 0.17, -0.28, 0.28, -0.42, 0.42)
# Another pose must fit better by this share, and by this many points.
LEAD, LEAD_POINTS = 1.2, 6.0


class Aligner:
    def __init__(self, surfels: SurfelMap) -> None:
        self._surfels, self._usual = surfels, math.inf

    def nearby(
        self, cloud: Cloud, last: se2.Pose, guess: se2.Pose, sigmas: tuple[float, float]
    ) -> se2.Pose:
        """The motion since the pose `last` that fits best near the guess."""
        expected = se2.compose(last, guess)
        return se2.between(
            last, self._surfels.align(cloud, expected, expected, sigmas, MOST_POINTS)[0]
        )

    def motion(
        self,
        cloud: Cloud,
        last: se2.Pose,
        guess: se2.Pose,
        sigmas: tuple[float, float],
        others: Sequence[se2.Pose],
    ) -> se2.Pose:
        """Since the pose `last`. The other guesses are for when the first is plainly wrong."""
        align, expected = self._surfels.align, se2.compose(last, guess)
        pose, fits = align(cloud, expected, expected, sigmas, MOST_POINTS)
        if fits < SUSPICIOUS * self._usual and len(cloud) > LEAD * fits + LEAD_POINTS:
            places = [se2.compose(last, each) for each in (guess, *others)]
            starts = [(x, y, yaw + turn) for x, y, yaw in places for turn in TRIAL_TURNS][1:]
            trials = [align(cloud, start, start, sigmas, TRIAL_POINTS) for start in starts]
            start = max(trials, key=lambda trial: trial[1])[0]
            other, other_fits = align(cloud, start, start, sigmas, MOST_POINTS)
            if other_fits > LEAD * fits + LEAD_POINTS:
                pose, fits = other, other_fits
        self._usual = fits if self._usual == math.inf else self._usual
        self._usual += (fits - self._usual) / USUAL_OVER
        return se2.between(last, pose)
