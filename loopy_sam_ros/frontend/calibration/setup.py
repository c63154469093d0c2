"""Finds settings that describe the robot wrongly, and that only a new start can put right."""

from __future__ import annotations

import cmath
import math
from collections import deque

import numpy as np

from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.frontend.calibration.setup_fit import SetupFit
from loopy_sam_ros.frontend.calibration.strides import Stride, Strider
from loopy_sam_ros.frontend.evidence import Estimate, Profile
from loopy_sam_ros.frontend.moment import Moment
from loopy_sam_ros.frontend.sightings import Sightings
from loopy_sam_ros.geometry import se2

LEAST_STRIDES, MOST_STRIDES = 12, 200
# A fit is made each time that the strides have grown by this share.
GROWTH = 0.2
# A setting changes once it is this many sigmas off. One that has changed is refined more readily.
SURE_SIGMAS, REFINING_SIGMAS = 6.0, 3.0
# The sweep has only two directions to choose from.
FLIP_SIGMAS = 3.5
# Smaller faults do no harm, or may as well be the wheels' slip.
LEAST_OFFSET_S, LEAST_SHIFT_M, LEAST_YAW_RAD = 0.04, 0.2, 0.1
# The offset that the times of arrival suggest is taken if it is this nearly the best, in cost.
ARRIVAL_EXCESS = 4.0
# Being independent evidence, it needs only this lead over the present offset: at first, and later.
ARRIVAL_LEADS = 5.0, 1.0
MOST_SCALE_ERROR = 0.35
ODOMETRY_PERIOD_S, MOST_ODOMETRY = 0.03, 8000

CAUSES = {
    "scan_time_offset": "the sensor's clock differs from the odometry's; synchronize them",
    "odom_time_offset": "the odometry leads or lags the motion, as commanded or filtered speeds do",
    "gps_time_offset": "the GPS stamps are not the times of the fixes; check its driver",
    "sweep_direction": "the laser's beams are not listed in their order in time",
    "mount_x_offset": "the sensor is not where TF or sensor_mount puts it",
    "mount_y_offset": "the sensor is not where TF or sensor_mount puts it",
    "mount_yaw_offset": "the sensor does not face as TF or sensor_mount says",
}
Changes = dict[str, Estimate]  # new values of settings


def clock_change(profile: Profile, is_refining: bool, hint: float = math.nan) -> Estimate | None:
    """What to add to a time offset, if the present one is plainly wrong."""
    best, sigmas = profile.best, REFINING_SIGMAS if is_refining else SURE_SIGMAS
    least = LEAST_OFFSET_S / 4 if is_refining else LEAST_OFFSET_S
    is_hinted = abs(hint) > least and profile.excess(hint) < ARRIVAL_EXCESS
    if is_hinted and profile.excess(0.0) - profile.excess(hint) > ARRIVAL_LEADS[is_refining]:
        return Estimate(hint, best.sigma)
    if profile.excess(0.0) < sigmas**2 / 2 or not best.is_beyond(2.0, least):
        return None
    if best.value in profile.offsets[[0, -1]]:
        return None
    return Estimate(hint, best.sigma) if is_hinted else best


class SetupCheck:
    def __init__(self, config: Config) -> None:
        self._config, self._strider = config, Strider()
        self._strides: deque[Stride] = deque(maxlen=MOST_STRIDES)
        self._odometry: deque[tuple[float, float, float, float]] = deque(maxlen=MOST_ODOMETRY)
        self._count, self._due = 0, LEAST_STRIDES
        self._sensor = 0j
        self.fit: SetupFit | None = None

    def note_odometry(self, stamp: float, pose: se2.Pose) -> None:
        if not self._odometry or stamp > self._odometry[-1][0] + ODOMETRY_PERIOD_S:
            self._odometry.append((stamp, *pose))

    def note_look(
        self, moment: Moment, landmarks: list[int], seen: Sightings, by_scans: se2.Pose | None
    ) -> None:
        if moment.is_guessed:
            self._strider = Strider()
        if stride := self._strider.follow(moment.middle_stamp, landmarks, seen, by_scans):
            self._strides.append(stride)
            self._count, self._sensor = self._count + 1, complex(*moment.mount.origin)

    def update(self, *, is_forced: bool = False) -> bool:
        """True if there is a new fit."""
        if not self._odometry or self._count < (LEAST_STRIDES if is_forced else self._due):
            return False
        self._due = self._count + math.ceil(GROWTH * min(self._count, 4 * MOST_STRIDES))
        strides = [each for each in self._strides if each.start >= self._odometry[0][0]]
        if len(strides) >= LEAST_STRIDES:
            self.fit = SetupFit(strides, np.array(self._odometry))
        return len(strides) >= LEAST_STRIDES

    def changes(self, refining: set[str], arrival_offset: float) -> Changes:
        """One fault at a time, since each spoils the estimates of those after it."""
        fit, config = self.fit, self._config
        if fit is None or self.contradiction():
            return {}
        direction = config.sweep_direction + fit.missing_skew.value
        if direction * config.sweep_direction < -0.4 and fit.missing_skew.is_beyond(
            FLIP_SIGMAS, 1.0
        ):
            return {"sweep_direction": Estimate(-config.sweep_direction, 0.0)}
        name, hint = "scan_time_offset", arrival_offset - config.scan_time_offset
        if change := clock_change(fit.clock, bool(refining & {name, "odom_time_offset"}), hint):
            return {name: Estimate(config.scan_time_offset + change.value, change.sigma)}
        return self._mount_changes(fit, any(each.startswith("mount_") for each in refining))

    def _mount_changes(self, fit: SetupFit, is_refining: bool) -> Changes:
        config, changes = self._config, {}
        sigmas, share = (REFINING_SIGMAS, 0.1) if is_refining else (SURE_SIGMAS, 1.0)
        if fit.mount_yaw.is_beyond(sigmas, share * LEAST_YAW_RAD):
            yaw = se2.wrap(config.mount_yaw_offset + fit.mount_yaw.value)
            changes["mount_yaw_offset"] = Estimate(yaw, fit.mount_yaw.sigma)
        shift = fit.base_shift.value + self._sensor * (cmath.rect(1, fit.mount_yaw.value) - 1)
        if Estimate(shift, fit.base_shift.sigma).is_beyond(sigmas, share * LEAST_SHIFT_M):
            for name, part in (("mount_x_offset", shift.real), ("mount_y_offset", shift.imag)):
                changes[name] = Estimate(getattr(config, name) + part, fit.base_shift.sigma)
        return changes

    def contradiction(self) -> str:
        """A warning, if the landmarks and the odometry disagree beyond repair."""
        if self.fit is None:
            return ""
        turn, distance = self.fit.turn_scale, self.fit.distance_scale
        # No setting gives a turn the other sign, however roughly its size is known.
        if turn.value < 0 and turn.is_beyond(SURE_SIGMAS, 0.0, self._config.odom_turn_scale):
            return (
                "the landmarks turn left where the odometry turns right, so the map is wrong; the "
                "laser is probably upside down, or the odometry's yaw has the wrong sign: fix the "
                "laser's TF or the driver"
            )
        for estimate, name, what in (
            (turn, "odom_turn_scale", "turns"),
            (distance, "odom_distance_scale", "distances"),
        ):
            given = getattr(self._config, name)
            if estimate.is_beyond(SURE_SIGMAS, MOST_SCALE_ERROR * given, given):
                return (
                    f"the landmarks show {estimate.value:.2f} times the odometry's {what}; check "
                    f"the wheels' size, their track and the units, or set {name}"
                )
        return ""


def within_limits(changes: Changes) -> bool:
    limits = (SETTINGS[name].limits or (-math.inf, math.inf) for name in changes)
    return all(
        low <= each.value <= high
        for (low, high), each in zip(limits, changes.values(), strict=True)
    )
