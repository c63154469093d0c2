"""Multiplies this robot's Gaussian over the key trees by those of its neighbours.

Each comes from one drive's own readings, so nothing is counted twice. A neighbour's frame is
unknown, so only the shape of its keys counts, unless both have GPS. Keys that two neighbours share
with each other close the ring through them.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.geometry import se2

LEAST_KNOWN = 3
FREE_M, FREE_RAD = 30.0, 0.3  # as good as unknown
LEAST_SIGMA_M = 0.002  # of a neighbour's key, whatever it claims
# In chi² for each degree of freedom. Real errors outgrow their covariances, so above the first the
# neighbour's is widened. Above the second it contradicts this robot.
USUAL_MISFIT, MOST_MISFIT = 2.0, 25.0
MOST_GPS_MISFIT = 40.0  # chi² of the shift and turn between two maps on the Earth


class Claim(NamedTuple):
    """A neighbour's Gaussian. Each key has a name that is the same for all who have that tree."""

    names: Sequence[Hashable]
    means: Floats
    covariance: Floats
    frame: se2.Pose | None  # its frame in ours, if GPS gives that
    is_known: bool = False  # a saved map has brought these readings already, so it is only judged


def turn_of_places(count: int, angle: float) -> Floats:
    """A rotation on the diagonal for each place. NumPy 1.21's `kron` fails on none."""
    blocks = np.eye(count)[:, None, :, None] * se2.rotation(angle)[:, None, :]
    return blocks.reshape(2 * count, 2 * count)


def rigid_modes(points: Floats, centre: Floats) -> Floats:
    """How the x and y of each point follow a shift and a turn about a centre."""
    modes = np.tile(np.eye(2, 3), (len(points), 1, 1))
    modes[:, 0, 2], modes[:, 1, 2] = centre[1] - points[:, 1], points[:, 0] - centre[0]
    return modes.reshape(-1, 3)


def scalar_columns(rows: Ints) -> Ints:
    return np.asarray((2 * rows[:, None] + np.arange(2)).ravel())


def _square(gaps: Floats, covariance: Floats) -> float:
    return float(gaps @ cho_solve(cho_factor(covariance), gaps))


class Fusion:
    """The first rows are this robot's trees."""

    def __init__(self, names: Sequence[Hashable], means: Floats, covariance: Floats) -> None:
        self._rows = {name: row for row, name in enumerate(names)}
        self.means, self.covariance = means, covariance

    def take(self, claim: Claim) -> bool | None:
        """False if it contradicts what is known, and None if it has too little in common."""
        rows = np.array([self._rows.get(name, -1) for name in claim.names])
        is_new, new_count = rows < 0, int((rows < 0).sum())
        if len(rows) - new_count < LEAST_KNOWN:
            return None
        frame = claim.frame or se2.fit_rigid(claim.means[~is_new], self.means[rows[~is_new]])
        seen = se2.transform_points(frame, claim.means)
        turn = turn_of_places(len(rows), frame[2])
        noise = turn @ claim.covariance @ turn.T + LEAST_SIGMA_M**2 * np.eye(len(turn))
        modes = rigid_modes(seen, seen.mean(axis=0)) * (FREE_M, FREE_M, FREE_RAD)
        rows[is_new] = len(self.means) + np.arange(new_count)
        means = np.vstack([self.means, seen[is_new]])
        covariance = block_diag(self.covariance, FREE_M**2 * np.eye(2 * new_count))
        columns, gaps = scalar_columns(rows), (seen - means[rows]).ravel()
        expected, free = covariance[np.ix_(columns, columns)], modes @ modes.T
        try:
            of_shape = _square(gaps, expected + noise + free)
            misfit = of_shape / (2 * (len(rows) - new_count) - 3)
            of_gps = _square(gaps, expected + noise) - of_shape if claim.frame else 0.0
            noise = max(misfit / USUAL_MISFIT, 1.0) * noise + free * (claim.frame is None)
            gain = cho_solve(cho_factor(expected + noise), covariance[columns]).T
        except np.linalg.LinAlgError:
            return False
        fits = misfit < MOST_MISFIT and of_gps < MOST_GPS_MISFIT
        if fits and not claim.is_known:
            self.means = means + (gain @ gaps).reshape(-1, 2)
            covariance -= gain @ covariance[columns]
            self.covariance = (covariance + covariance.T) / 2
            self._rows |= zip(claim.names, rows.tolist(), strict=True)
        return fits
