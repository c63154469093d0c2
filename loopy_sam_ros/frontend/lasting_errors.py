"""The errors of a planar laser that do not average out, and that the graph cannot hold.

A tilted beam cuts a leaning trunk at another height, and reads a longer range. Calibration sees
only the part of that which changes within a few looks. The rest is taken to be in proportion.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from loopy_sam_ros.frontend.noise_model import NoiseModel
from loopy_sam_ros.geometry.rigid import Tilt

TYPICAL_RANGE_M = 10.0
# Up to this, `correlated_steps` is what level ground and straight trunks give.
SMOOTH_STEPS = 1.5
# Where the tilt is measured, its changes over this many looks are direct evidence of rough ground.
TILT_LOOKS, STEPS_PER_RAD = 20, 50.0
# The detector's bias alone stretches a map by the first; slopes, on average, by at most the second.
LEAST_STRETCH, MOST_STRETCH = 0.00012, 0.005


class _Shares(NamedTuple):
    """Sigmas, for each metre of the slow error that calibration sees."""

    robot: float  # the laser is not above the base's origin
    trunk: float
    stretch: float  # for each metre from the first pose: the map's scale and heading


_LEVELLED, _UNLEVELLED = _Shares(0.5, 3.6, 0.08), _Shares(3.6, 5.3, 0.21)


class LastingErrors:
    def __init__(self, noise: NoiseModel) -> None:
        self._noise = noise
        self.rocking: float | None = None  # the RMS of the tilt's quick changes, if it is measured
        self._usual_tilt, self._looks = 0j, 0

    def note_look(self, tilt: Tilt | None) -> None:
        if tilt is not None:
            self._looks += 1
            self._usual_tilt += (complex(*tilt) - self._usual_tilt) / min(self._looks, TILT_LOOKS)
            square, change = (self.rocking or 0.0) ** 2, abs(complex(*tilt) - self._usual_tilt)
            self.rocking = math.sqrt(square + (min(change, 0.1) ** 2 - square) / self._looks)

    def variances(self, squares: Any, *, is_robot: bool, has_gps: bool) -> Any:
        """What to add on both axes, at places whose squared distances from the origin are these."""
        shares = _UNLEVELLED if self.rocking is None else _LEVELLED
        steps = max(
            self._noise.correlated_steps, SMOOTH_STEPS + STEPS_PER_RAD * (self.rocking or 0.0)
        )
        slow = math.sqrt(
            self._noise.sighting_variance(TYPICAL_RANGE_M) * (1 - SMOOTH_STEPS / steps)
        )
        own = slow * (shares.robot if is_robot else shares.trunk)
        stretch = 0.0 if has_gps else min(max(slow * shares.stretch, LEAST_STRETCH), MOST_STRETCH)
        return own**2 + stretch**2 * squares
