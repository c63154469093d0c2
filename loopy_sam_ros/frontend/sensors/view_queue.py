"""Makes a moment of each view, which is a scan, a cloud or a list of detections, once its odometry
and its mount are known. Without views, moments follow the odometry."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.moment import Moment, Mount
from loopy_sam_ros.frontend.sensors.clouds import Clouds, end_of
from loopy_sam_ros.frontend.sensors.frames import FrameTree, frame_name
from loopy_sam_ros.frontend.sensors.odometry_buffer import LEAP_S
from loopy_sam_ros.frontend.sensors.odometry_source import OdometrySource
from loopy_sam_ros.geometry import rigid, se2
from loopy_sam_ros.readings import Detections, Points, Scan

View = Scan | Detections | Points

MAX_WAITING, MAX_WAITING_CLOUDS = 1000, 200
# A scan this close to either end of the odometry takes the pose at that end.
ODOMETRY_MARGIN_S = 0.25
# Without scans, steps follow the odometry at this period. A laser that has been heard gets
# longer to come back, because a step taken without it would make its queued scans late.
BLIND_PERIOD_S = 0.095
LASER_OUTAGE_S = 10.0
LONGEST_SCAN_PERIOD_S = 1.0
HISTORY_S = 5.0
# A time_increment that makes a sweep longer than this is wrong.
LONGEST_SWEEP_S = 0.5
# Another sensor's view joins the steps of this long after it.
LONGEST_JOIN_S = 0.5
MOST_SENSORS = 16
# A gap of up to this many of a sensor's periods is no outage.
USUAL_PERIODS = 2.5


class ViewQueue:
    def __init__(
        self,
        config: Config,
        source: OdometrySource,
        frames: FrameTree,
        dropped: Counter[str],
        notes: list[str],
    ) -> None:
        self._config, self._dropped, self._notes = config, dropped, notes
        self._source, self._odometry, self._frames = source, source.buffer, frames
        x, y, yaw = config.sensor_mount
        self._fallback = rigid.Rigid((x, y, 0.0), rigid.from_angles(0.0, 0.0, yaw))
        self._offsets = config.mount_x_offset, config.mount_y_offset, config.mount_yaw_offset
        self._heard: dict[tuple[str, str], float] = {}  # each sensor's latest stamp
        self._latest: dict[tuple[str, str], Moment] = {}
        self._last_view, self._period = -math.inf, math.inf
        self._unmounted: set[str] = set()
        self._waiting: deque[View] = deque()
        self._heard_laser = False
        self._last_step = -math.inf
        self.clouds = Clouds(source, frames, notes)
        self.clouds.are_used = True if config.points_topic else None

    def enqueue(self, reading: View) -> str | None:
        """Returns what to count, if this view or another had to be dropped."""
        name = type(reading).__name__.lower()
        is_cloud, was_open = isinstance(reading, Points), self.clouds.are_used is None
        if not self.clouds.admits(is_cloud=is_cloud):
            return None
        if was_open and not is_cloud:
            self._waiting, self._heard = deque(), {}
        self._heard_laser = True
        if is_cloud or (isinstance(reading, Scan) and self._config.use_scan_matching):
            self._source.note_scan(reading.stamp, _end_of(reading))
        if (
            self._waiting
            and self._waiting[-1].stamp > max(reading.stamp, self._odometry.newest) + LEAP_S
        ):
            self._heard.pop(_sensor(self._waiting.pop()), None)  # or all the others would be late
            self._dropped[f"{name}_bad_stamp"] += 1
        sensor = _sensor(reading)
        if sensor not in self._heard and len(self._heard) >= MOST_SENSORS:
            self._latest.pop(oldest := min(self._heard, key=self._heard.__getitem__), None)
            del self._heard[oldest]
        slack = LONGEST_JOIN_S if self._heard.keys() - {sensor} else 0.0
        latest = max(self._heard.get(sensor, -math.inf), self._last_step - slack)
        if reading.stamp <= latest:
            return f"{name}_duplicate" if reading.stamp == latest else f"{name}_late"
        self._heard[sensor] = reading.stamp
        place = bisect_right(self._waiting, reading.stamp, key=lambda each: each.stamp)
        self._waiting.insert(place, reading)
        if len(self._waiting) > (MAX_WAITING_CLOUDS if is_cloud else MAX_WAITING):
            self._waiting.popleft()
            return f"{name}_without_odometry"
        return None

    @property
    def waiting_for(self) -> str:
        if self._waiting and (lead := self._waiting[-1].stamp - self._odometry.newest) > LEAP_S:
            return f"odometry to catch up with scans that are stamped {lead:.0f} s ahead of it"
        return ""

    @property
    def is_idle(self) -> bool:
        """A quick test for the usual case, that of odometry between two scans."""
        outage = self._odometry.newest - self._last_step > LASER_OUTAGE_S
        return self._heard_laser and not self._waiting and not outage

    def moments(self, *, final: bool = False) -> Iterator[Moment]:
        """The steps that can be taken now; with `final`, without waiting for anything more."""
        yield from self._blind_moments(final)
        while self._waiting and (final or _end_of(self._waiting[0]) <= self._odometry.newest):
            reading, last = self._waiting[0], self._waiting[-1].stamp
            if isinstance(reading, Points) and not (final or self.clouds.is_ready(reading, last)):
                return
            mount = self._mount_of(reading, final)
            if mount is None:
                return
            self._waiting.popleft()
            early, late = (
                self._odometry.oldest - reading.stamp,
                reading.stamp - self._odometry.newest,
            )
            if max(early, late) > ODOMETRY_MARGIN_S:
                self._dropped[f"{type(reading).__name__.lower()}_without_odometry"] += 1
                continue
            if isinstance(reading, Points):
                moment = self._moment(reading.stamp, None, mount)
                moment.lidar = self.clouds.sweep(reading, mount)
            else:
                moment = self._latest[_sensor(reading)] = self._moment(
                    reading.stamp, reading, mount
                )
            if reading.stamp > self._last_step:
                self._period, self._last_view = reading.stamp - self._last_view, reading.stamp
                yield self._as_step(moment)

    def _blind_moments(self, final: bool) -> Iterator[Moment]:
        """Steps on odometry alone, where no scan is to be expected."""
        odometry = self._odometry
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
            moment = self._as_step(self._moment(stamp, None, self._fallback))
            longest = min(USUAL_PERIODS * self._period, LASER_OUTAGE_S)
            moment.is_between_views = bool(self._waiting) and until - self._last_view < longest
            yield moment

    def _moment(
        self, stamp: float, reading: Scan | Detections | None, mount: rigid.Rigid
    ) -> Moment:
        odometry, attitude = self._odometry, self._source.attitude
        start, seconds = odometry.at(stamp), _sweep_seconds(reading)
        if any(self._offsets):
            x, y, yaw = self._offsets
            turn = rigid.multiply(rigid.from_angles(0.0, 0.0, yaw), mount.turn)
            mount = rigid.Rigid(rigid.add(mount.shift, (x, y, 0.0)), turn)
        level = _placed(attitude.level(mount, stamp + seconds / 2))
        moment = Moment(stamp, start, reading, level, start, seconds, tilt=attitude.at(stamp))
        if seconds:
            moment.odom_from_middle = odometry.at(moment.middle_stamp)
            moment.sweep = se2.between(start, odometry.at(stamp + seconds))
        return moment

    def _as_step(self, view: Moment) -> Moment:
        odometry, stamp, last, self._last_step = (
            self._odometry,
            view.stamp,
            self._last_step,
            view.stamp,
        )
        others = [
            other
            for other in self._latest.values()
            if other is not view and view.reading and stamp - other.stamp < LONGEST_JOIN_S
        ]
        step = replace(view, others=others) if others else view  # so that no chain of them grows
        step.source = self._source.stand_in.source_at(stamp)
        step.is_guessed = odometry.is_guessed(last, stamp)
        step.odom_from_reported = odometry.ours_from_reported
        step.level_from_odom = self._source.level_from_odom
        odometry.forget_before(stamp - max(HISTORY_S, 2 * self._config.transform_timeout))
        return step

    def _mount_of(self, reading: View, final: bool) -> rigid.Rigid | None:
        """None while it is worth waiting for TF."""
        base, frame, patience = (
            self._source.base_frame,
            frame_name(reading.frame),
            self._config.transform_timeout,
        )
        if not frame:
            return self._fallback
        may_wait = not final and self._odometry.newest - reading.stamp < patience
        stamp = reading.stamp + _sweep_seconds(reading) / 2
        if mount := self._frames.lookup(base, frame, stamp):
            is_early = may_wait and self._frames.is_behind(base, frame, stamp, patience)
            return None if is_early else mount
        if frame not in self._unmounted:
            if may_wait:
                return None
            self._unmounted.add(frame)
            self._notes.append(
                f"no TF from {self._source.base_frame!r} to {frame!r}; using the setting "
                f"sensor_mount {list(self._config.sensor_mount)} until there is one"
            )
        return self._fallback


_placed = lru_cache(maxsize=MOST_SENSORS)(Mount.placed)


def _sensor(reading: View) -> tuple[str, str]:
    return reading.topic, reading.frame


def _sweep_seconds(reading: View | None) -> float:
    if not isinstance(reading, Scan):
        return 0.0
    seconds = reading.time_increment * (len(reading.ranges) - 1)
    return seconds if abs(seconds) <= LONGEST_SWEEP_S else 0.0


def _end_of(reading: View) -> float:
    if isinstance(reading, Points):
        return max(end_of(reading), reading.stamp)
    return reading.stamp + max(_sweep_seconds(reading), 0.0)
