"""Sweeps of a 3D lidar."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.frontend.sensors.description import ReadingKind, Role, stamp_of
from loopy_sam_ros.frontend.sensors.handlers import ViewHandler
from loopy_sam_ros.frontend.sensors.kinds.point_fields import column_of
from loopy_sam_ros.frontend.sensors.view_queue import LONGEST_SWEEP_S
from loopy_sam_ros.readings import MAX_POINTS, Points

# docs/lidar.md says which driver uses which name, unit and origin.
TIME_FIELDS = "t", "time", "timestamp", "time_stamp", "offset_time", "timestamps", "gps_time"
_TIME_UNITS = 1.0, 1e-3, 1e-6, 1e-9
_FARTHEST_M = 1e4


def refuse_too_many(count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(f"it has {count:,} points, over the limit of {MAX_POINTS:,}; thin it out")


def _seconds_after(stamp: float, given: Any) -> Floats | None:
    """A sweep takes a fraction of a second, which shows the unit."""
    times = given.astype(float)
    if not (len(times) and np.isfinite(times).all() and (span := float(np.ptp(times))) > 0):
        return None
    unit = next((each for each in _TIME_UNITS if span * each <= LONGEST_SWEEP_S), None)
    if unit is None:
        return None
    first = float(times.min())
    # From the stamp, or on its clock, or else on the sensor's own clock.
    starts = first * unit, first * unit - stamp
    start = min(starts, key=abs) if min(map(abs, starts)) <= LONGEST_SWEEP_S else 0.0
    return np.asarray((times - first) * unit + start, np.float32)


def from_columns(columns: Mapping[str, Any], stamp: float, frame: str = "") -> Points:
    """Without the places that stand for no return: NaN and zeros."""
    if not set("xyz") <= columns.keys():
        raise InputError(f"its fields are {sorted(columns)[:20]}; a lidar's need x, y and z")
    with np.errstate(all="ignore"):
        x, y, z = (columns[axis].astype(np.float32) for axis in "xyz")
        size = abs(x) + abs(y) + abs(z)
        kept = np.flatnonzero((size > 0) & (size < np.inf))
        if len(kept) and size[kept].min() > _FARTHEST_M:
            raise InputError("its points are kilometres off; give them in the sensor's frame")
        timed = [columns[name] for name in TIME_FIELDS if name in columns]
        times = _seconds_after(stamp, timed[0][kept]) if timed else None
    return Points(stamp, np.column_stack([x[kept], y[kept], z[kept]]), times, frame)


def decode(message: Any) -> list[Points]:
    stamp, frame = stamp_of(message.header), message.header.frame_id
    refuse_too_many(count := message.width * message.height)
    if count == 0:
        return [Points(stamp, np.empty((0, 3)), frame=frame)]
    data, fields = bytes(message.data), {field.name.lower(): field for field in message.fields}
    names = fields.keys() & {*"xyz", *TIME_FIELDS}
    columns = dict.fromkeys(fields.keys() - names)
    columns |= {name: column_of(message, data, fields[name]) for name in names}
    return [from_columns(columns, stamp, frame)]


def check(sweep: Points) -> str | None:
    if not math.isfinite(sweep.stamp) or sweep.points.shape[1:] != (3,):
        return "invalid"
    if len(sweep.points) > MAX_POINTS:
        return "too_large"
    if (times := sweep.times) is None:
        return None
    is_sound = times.shape == (len(sweep.points),) and (abs(times) <= 2 * LONGEST_SWEEP_S).all()
    return None if is_sound else "invalid"


POINTS = ReadingKind(
    reading=Points,
    role=Role.VIEW,
    label="lidar clouds",
    topic="points",
    message_type="sensor_msgs/msg/PointCloud2",
    decode=decode,
    check=check,
    handler=ViewHandler,
    time_offset="scan_time_offset",
    own_topics=("detections", "landmarks", "overview", "robot_point", "scan_points", "surface_map"),
)
