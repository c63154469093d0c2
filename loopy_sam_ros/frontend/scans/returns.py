"""A moment's scans as clouds, without the parts of the robot that they strike."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from loopy_sam_ros.arrays import Flags, Floats
from loopy_sam_ros.frontend.moment import Moment
from loopy_sam_ros.frontend.scans.cloud import Cloud, from_scan
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.readings import Scan

# A beam strikes the robot if its range is under the first, and has never changed by the second.
BODY_M, STEADY_M = 1.0, 0.08
LEAST_VIEWS = 4
MOST_SENSORS = 16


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
        self._direction = sweep_direction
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

    def note_used(self, views: list[Moment]) -> None:
        """Call only after the robot has moved."""
        for view in views:
            if isinstance(view.reading, Scan):
                self._sensor(view).learn(view.reading)

    def _sensor(self, view: Moment) -> _Sensor:
        if view.sensor not in self._sensors and len(self._sensors) >= MOST_SENSORS:
            del self._sensors[next(iter(self._sensors))]
        return self._sensors.get(view.sensor) or self._sensors.setdefault(view.sensor, _Sensor())
