"""A moment's scans as clouds, without the robot's own parts and without what moves."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from loopy_sam_ros.arrays import Flags, Floats
from loopy_sam_ros.frontend.moment import Moment
from loopy_sam_ros.frontend.scans.cloud import Cloud, from_scan
from loopy_sam_ros.frontend.scans.unrest import drop_restless
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.readings import Scan

# A beam strikes the robot if its range is under the first, and has never changed by the second.
BODY_M, STEADY_M = 1.0, 0.08
LEAST_VIEWS = 4
RESTLESS_SHARE = 0.3
LOOKS_BACK = 3  # to the scan that shows what has moved
MOST_SENSORS = 16


def as_one(clouds: list[Cloud]) -> Cloud:
    if len(clouds) == 1:
        return clouds[0]
    whole = Cloud()
    for cloud in clouds:
        whole.extend(cloud, se2.IDENTITY)
    return whole


def cloud_of(view: Moment, sweep: se2.Pose, direction: int, hidden: Flags | None = None) -> Cloud:
    if not isinstance(scan := view.reading, Scan):
        return Cloud()
    x, y, turn = sweep if direction > 0 else se2.inverse(sweep) if direction else se2.IDENTITY
    ranges = scan.ranges if hidden is None else np.where(hidden, math.nan, scan.ranges)
    return from_scan(scan, ranges, view.mount, (x, y, turn))


@dataclass
class _Sensor:
    used: float = -math.inf  # the stamp of its latest view that was matched
    views: int = 0
    first: Floats | None = None  # its ranges
    hidden: Flags | None = None
    past: deque[tuple[Cloud, se2.Pose]] = field(default_factory=lambda: deque(maxlen=LOOKS_BACK))

    def drop_restless(self, cloud: Cloud, pose: se2.Pose) -> float:
        earlier, then = self.past[0] if self.past else (Cloud(), pose)
        return drop_restless(cloud, earlier, se2.between(then, pose))

    def learn(self, scan: Scan) -> None:
        if self.first is None or len(self.first) != len(scan.ranges):
            self.first, self.views = scan.ranges, 0
            self.hidden = (scan.ranges > 0) & (scan.ranges < BODY_M)
        if self.hidden is not None:
            with np.errstate(invalid="ignore"):
                self.hidden &= ~((abs(scan.ranges - self.first) > STEADY_M) & (scan.ranges > 0))
            self.hidden = self.hidden if self.hidden.any() else None
        self.used, self.views = scan.stamp, self.views + 1


class Returns:
    def __init__(self, sweep_direction: int) -> None:
        self._direction, self.is_restless = sweep_direction, False
        self._sensors: dict[tuple[str, str], _Sensor] = {}

    def fresh_views(self, moment: Moment) -> list[Moment]:
        """Its own scan, and those of other lasers that no match has used."""
        views = [each for each in (moment, *moment.others) if isinstance(each.reading, Scan)]
        return [each for each in views if each.stamp > self._sensor(each).used]

    def cloud(self, view: Moment, sweep: se2.Pose) -> Cloud:
        sensor = self._sensor(view)
        is_known = (
            sensor.views >= LEAST_VIEWS
            and sensor.hidden is not None
            and isinstance(view.reading, Scan)
            and len(sensor.hidden) == len(view.reading.ranges)
        )
        return cloud_of(view, sweep, self._direction, sensor.hidden if is_known else None)

    def note_look(self, views: list[Moment], clouds: list[Cloud], pose: se2.Pose) -> None:
        """Learn from these, and take out of them what has moved."""
        for view, cloud in zip(views, clouds, strict=True):
            sensor = self._sensor(view)
            if isinstance(view.reading, Scan):
                sensor.learn(view.reading)
            self.is_restless = sensor.drop_restless(cloud, pose) > RESTLESS_SHARE
            sensor.past.append((cloud, pose))

    def steady_part(self, views: list[Moment], clouds: list[Cloud], guess: se2.Pose) -> Cloud:
        """To align. Where much has been moving, what moves is told by the guess of the pose."""
        if self.is_restless:
            for view, cloud in zip(views, clouds, strict=True):
                self._sensor(view).drop_restless(cloud, guess)
        return as_one(clouds)

    def _sensor(self, view: Moment) -> _Sensor:
        if view.sensor not in self._sensors and len(self._sensors) >= MOST_SENSORS:
            del self._sensors[next(iter(self._sensors))]
        return self._sensors.get(view.sensor) or self._sensors.setdefault(view.sensor, _Sensor())
