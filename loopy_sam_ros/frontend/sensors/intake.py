"""Checks readings, and pairs each scan with its odometry and its mount."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Iterator

from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.moment import Moment, Mount
from loopy_sam_ros.frontend.sensors.frames import FrameTree, frame_name
from loopy_sam_ros.frontend.sensors.odometry_buffer import LEAP_S, OdometryBuffer
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.readings import (
    MAX_BEAMS,
    MAX_DETECTIONS,
    Detections,
    Odometry,
    Reading,
    Scan,
    Transform,
)

MAX_WAITING = 1000
# A scan this close to either end of the odometry takes the pose at that end.
ODOMETRY_MARGIN_S = 0.25
# Without scans, steps follow the odometry at this period. A laser that has been heard gets
# longer to come back, because a step taken without it would make its queued scans late.
BLIND_PERIOD_S = 0.095
LASER_OUTAGE_S = 10.0
LONGEST_SCAN_PERIOD_S = 1.0
HISTORY_S = 5.0
TF_PATIENCE_S = 2.0
# A time_increment that makes a sweep longer than this is wrong.
LONGEST_SWEEP_S = 0.5


class Intake:
    def __init__(self, config: Config, dropped: Counter[str], notes: list[str]) -> None:
        self._config, self._dropped, self._notes = config, dropped, notes
        self.odom_frame = frame_name(config.odom_frame)
        self.base_frame = frame_name(config.base_frame)
        self.odometry = OdometryBuffer()
        self.frames = FrameTree()
        self._fallback = Mount.planar(*config.sensor_mount)
        self._unmounted: set[str] = set()
        self._waiting: deque[Scan | Detections] = deque()
        self._heard_laser = False
        self._last_step = -math.inf
        self._tf_odometry: list[Odometry] | None = []  # held until it is clear that no other comes
        self._follows_tf = False

    def add(self, reading: Reading) -> None:
        reason = None
        if isinstance(reading, Odometry):
            self._tf_odometry = None
            reason = None if self._follows_tf else self._add_odometry(reading)
        elif isinstance(reading, Transform):
            reason = (
                self._add_transform(reading) if self.frames.add(reading) else "transform_invalid"
            )
        elif isinstance(reading, Scan | Detections):
            reason = self._add_observation(reading)
        if reason:
            self._dropped[reason] += 1

    def _add_transform(self, transform: Transform) -> str | None:
        """Without Odometry messages, the transform from the odometry's frame serves."""
        held, parent = self._tf_odometry, frame_name(transform.parent)
        if transform.static or (held is None and not self._follows_tf):
            return None
        if (parent if self.odom_frame else parent.rpartition("/")[2]) != (
            self.odom_frame or "odom"
        ):
            return None
        x, y, _ = transform.translation
        yaw = se2.yaw_of(*transform.q_xyzw)
        reading = Odometry(transform.stamp, x, y, yaw, parent, transform.child)
        if held is None:
            return self._add_odometry(reading)
        held.append(reading)
        if len(held) > MAX_WAITING or transform.stamp - held[0].stamp > TF_PATIENCE_S:
            self._tf_odometry, self._follows_tf = None, True
            self._notes.append(f"no Odometry messages; following TF from {parent!r} instead")
            self._dropped.update(filter(None, map(self._add_odometry, held)))
        return None

    @property
    def waiting_for(self) -> str:
        if self.odometry.newest == -math.inf:
            if self._dropped["odometry_without_transform"]:
                return f"a transform from the odometry's child frame to {self.base_frame!r}"
            return f"odometry, as messages or as TF from {self.odom_frame or 'odom'!r}"
        if self._waiting and (lead := self._waiting[-1].stamp - self.odometry.newest) > LEAP_S:
            return f"odometry to catch up with scans that are stamped {lead:.0f} s ahead of it"
        return ""

    def _add_odometry(self, reading: Odometry) -> str | None:
        self.odom_frame = self.odom_frame or frame_name(reading.frame) or "odom"
        self.base_frame = self.base_frame or frame_name(reading.child_frame) or "base_link"
        child = frame_name(reading.child_frame)
        if child and child != self.base_frame and math.isfinite(reading.yaw):
            mount = self.frames.mount(child, self.base_frame)
            if mount is None:
                return "odometry_without_transform"
            child_from_base = (*mount.origin, math.atan2(mount.axes[0][1], mount.axes[0][0]))
            pose = se2.compose((reading.x, reading.y, reading.yaw), child_from_base)
            reading = Odometry(reading.stamp, *pose)
        return self.odometry.add(reading)

    def _add_observation(self, reading: Scan | Detections) -> str | None:
        name = "scan" if isinstance(reading, Scan) else "detections"
        if fault := _fault_of(reading):
            return f"{name}_{fault}"
        self._heard_laser = True
        if (
            self._waiting
            and self._waiting[-1].stamp > max(reading.stamp, self.odometry.newest) + LEAP_S
        ):
            self._waiting.pop()  # one stamp far ahead would make all the others late
            self._dropped[f"{name}_bad_stamp"] += 1
        latest = self._waiting[-1].stamp if self._waiting else self._last_step
        if reading.stamp <= latest:
            return f"{name}_duplicate" if reading.stamp == latest else f"{name}_late"
        self._waiting.append(reading)
        if len(self._waiting) > MAX_WAITING:
            self._waiting.popleft()
            return f"{name}_without_odometry"
        return None

    @property
    def is_idle(self) -> bool:
        """A quick test for the usual case, that of odometry between two scans."""
        outage = self.odometry.newest - self._last_step > LASER_OUTAGE_S
        return self._heard_laser and not self._waiting and not outage

    def moments(self, *, final: bool = False) -> Iterator[Moment]:
        """The steps that can be taken now; with `final`, without waiting for anything more."""
        yield from self._blind_moments(final)
        while self._waiting and (final or _end_of(self._waiting[0]) <= self.odometry.newest):
            reading = self._waiting[0]
            mount = self._mount_of(reading, final)
            if mount is None:
                return
            self._waiting.popleft()
            early, late = self.odometry.oldest - reading.stamp, reading.stamp - self.odometry.newest
            if max(early, late) <= ODOMETRY_MARGIN_S:
                yield self._moment(reading.stamp, reading, mount)
            else:
                name = "scan" if isinstance(reading, Scan) else "detections"
                self._dropped[f"{name}_without_odometry"] += 1

    def _blind_moments(self, final: bool) -> Iterator[Moment]:
        """Steps on odometry alone, where no scan is to be expected."""
        odometry = self.odometry
        if self._waiting:
            until = self._waiting[0].stamp - BLIND_PERIOD_S
        elif final:
            until = math.inf
        elif self._heard_laser:
            if odometry.newest - max(self._last_step, odometry.oldest) <= LASER_OUTAGE_S:
                return
            self._heard_laser, until = False, odometry.newest
        elif odometry.newest - odometry.oldest > self._config.transform_timeout:
            until = odometry.newest
        else:
            return
        unseen = min(until, odometry.newest) - max(self._last_step, odometry.oldest)
        if self._heard_laser and unseen < LONGEST_SCAN_PERIOD_S:
            return
        while (stamp := odometry.first_stamp_after(self._last_step + BLIND_PERIOD_S)) < math.inf:
            if stamp > until:
                return
            yield self._moment(stamp, None, self._fallback)

    def _moment(self, stamp: float, reading: Scan | Detections | None, mount: Mount) -> Moment:
        odometry, last, self._last_step = self.odometry, self._last_step, stamp
        start, seconds = odometry.at(stamp), _sweep_seconds(reading)
        moment = Moment(stamp, start, reading, mount, start, seconds)
        if seconds:
            moment.odom_from_middle = odometry.at(moment.middle_stamp)
            moment.sweep = se2.between(start, odometry.at(stamp + seconds))
        moment.is_guessed = odometry.is_guessed(last, stamp)
        moment.odom_from_reported = odometry.ours_from_reported
        odometry.forget_before(stamp - max(HISTORY_S, 2 * self._config.transform_timeout))
        return moment

    def antenna(self, frame: str) -> se2.Pose:
        """Where a GPS antenna sits on the base."""
        mount = self.frames.mount(self.base_frame, frame_name(frame)) if frame else None
        x, y = mount.origin if mount else self._config.gps_mount
        return x, y, 0.0

    def _mount_of(self, reading: Scan | Detections, final: bool) -> Mount | None:
        """None while it is worth waiting for TF."""
        frame = frame_name(reading.frame)
        if not frame:
            return self._fallback
        if mount := self.frames.mount(self.base_frame, frame):
            return mount
        if frame not in self._unmounted:
            if not final and self.odometry.newest - reading.stamp < self._config.transform_timeout:
                return None
            self._unmounted.add(frame)
            self._notes.append(
                f"no TF from {self.base_frame!r} to {frame!r}; using the setting sensor_mount "
                f"{list(self._config.sensor_mount)} until there is one"
            )
        return self._fallback


def _sweep_seconds(reading: Scan | Detections | None) -> float:
    if not isinstance(reading, Scan):
        return 0.0
    seconds = reading.time_increment * (len(reading.ranges) - 1)
    return seconds if abs(seconds) <= LONGEST_SWEEP_S else 0.0


def _end_of(reading: Scan | Detections) -> float:
    return reading.stamp + max(_sweep_seconds(reading), 0.0)


def _fault_of(reading: Scan | Detections) -> str | None:
    if not math.isfinite(reading.stamp):
        return "invalid"
    if isinstance(reading, Detections):
        count = len(reading.points)
        columns = (reading.ids, reading.diameters)
        if reading.points.shape[1:] not in ((2,), (3,)):
            return "invalid"
        if any(column is not None and len(column) != count for column in columns):
            return "invalid"
        return "too_large" if count > MAX_DETECTIONS else None
    if len(reading.ranges) > MAX_BEAMS:
        return "too_large"
    sound = abs(reading.angle_min) < 100 and 0 < abs(reading.angle_increment) < 1
    return None if sound and len(reading.ranges) else "invalid"
