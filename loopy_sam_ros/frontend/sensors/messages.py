"""ROS messages to readings. Only field names are used, so rclpy's and rosbags' both work."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.geometry.se2 import yaw_of
from loopy_sam_ros.readings import (
    MAX_BEAMS,
    MAX_DETECTIONS,
    Detections,
    Fix,
    Odometry,
    Scan,
    Transform,
)

# sensor_msgs/PointField datatypes; 9 and 10 are the 64-bit integers of newer releases.
_FIELD_TYPES = dict(enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"], 1))
_COVARIANCE_UNKNOWN = 0


def _stamp(header: Any) -> float:
    return float(header.stamp.sec + header.stamp.nanosec / 1e9)


def heading(x: float, y: float, z: float, w: float) -> float:
    """The yaw of an odometry message's quaternion."""
    if x == y == z == w == 0:
        raise InputError("Odometry has an all-zero orientation; publish a unit quaternion")
    return yaw_of(x, y, z, w)


def odometry(message: Any) -> Odometry:
    position, q = message.pose.pose.position, message.pose.pose.orientation
    return Odometry(
        _stamp(message.header),
        position.x,
        position.y,
        heading(q.x, q.y, q.z, q.w),
        message.header.frame_id,
        message.child_frame_id,
    )


def check_scan(beams: int, angle_min: float, angle_increment: float) -> None:
    if not math.isfinite(angle_min + angle_increment) or angle_increment == 0:
        raise InputError(
            f"LaserScan has angle_min {angle_min:g} and angle_increment {angle_increment:g}; "
            "both must be finite, and the increment not zero"
        )
    if beams > MAX_BEAMS:
        raise InputError(f"LaserScan has {beams} beams, over the limit of {MAX_BEAMS}; thin it out")


def scan(message: Any) -> Scan:
    check_scan(len(message.ranges), message.angle_min, message.angle_increment)
    with np.errstate(invalid="ignore"):  # some drivers send signalling NaNs
        ranges = np.asarray(message.ranges, dtype=np.float64)
    return Scan(
        _stamp(message.header),
        ranges,
        message.angle_min,
        message.angle_increment,
        message.range_min,
        message.range_max,
        message.time_increment,
        message.header.frame_id,
    )


def _column(cloud: Any, data: bytes, field: Any) -> Any:
    """One field of every point, whatever the cloud's padding and byte order."""
    if field.datatype not in _FIELD_TYPES:
        raise InputError(f"PointCloud2 field {field.name} has unknown datatype {field.datatype}")
    dtype = np.dtype((">" if cloud.is_bigendian else "<") + _FIELD_TYPES[field.datatype])
    row_step = max(cloud.row_step, cloud.width * cloud.point_step)  # often left at zero
    needed = (cloud.height - 1) * row_step + cloud.width * cloud.point_step
    if field.offset + dtype.itemsize > cloud.point_step or len(data) < needed:
        raise InputError(
            f"PointCloud2 has too few bytes for field {field.name}; "
            "check its width, height, point_step and offsets"
        )
    shape, strides = (cloud.height, cloud.width), (row_step, cloud.point_step)
    return np.ndarray(shape, dtype, data, field.offset, strides).ravel()


def detections(message: Any) -> Detections:
    """A PointCloud2 of landmark centres: x, y and optionally z, id and diameter."""
    stamp, frame = _stamp(message.header), message.header.frame_id
    count = message.width * message.height
    if count == 0:
        return Detections(stamp, np.empty((0, 2)), frame=frame)
    if count > MAX_DETECTIONS:
        raise InputError(
            f"PointCloud2 has {count} points, over the limit of {MAX_DETECTIONS}; "
            "send one point for each landmark, not a raw lidar cloud"
        )
    fields = {field.name.lower(): field for field in message.fields}
    if not {"x", "y"} <= fields.keys():
        raise InputError(f"PointCloud2 has fields {sorted(fields)}; detections need x and y")
    data = bytes(message.data)
    columns = {
        name: _column(message, data, fields[name])
        for name in ("x", "y", "z", "id", "diameter")
        if name in fields
    }
    points = np.column_stack([columns[axis] for axis in "xyz" if axis in columns]).astype(float)
    ids = diameters = None
    if "id" in columns:
        known = abs(columns["id"].astype(float)) < 2.0**63  # false for NaN
        ids = np.full(count, -1, np.int64)
        ids[known] = columns["id"][known]
    if "diameter" in columns:
        diameters = columns["diameter"].astype(float)
    return Detections(stamp, points, ids, diameters, frame)


def fix(message: Any) -> Fix:
    covariance: Floats | None = None
    if message.position_covariance_type != _COVARIANCE_UNKNOWN:
        covariance = np.array(message.position_covariance, dtype=float).reshape(3, 3)[:2, :2]
    return Fix(
        _stamp(message.header),
        message.latitude,
        message.longitude,
        message.altitude,
        covariance,
        message.status.status >= 0,
        message.header.frame_id,
    )


def transforms(message: Any, static: bool) -> list[Transform]:
    found = []
    for entry in message.transforms:
        t, q = entry.transform.translation, entry.transform.rotation
        frames = (entry.header.frame_id, entry.child_frame_id)
        found.append(
            Transform(_stamp(entry.header), *frames, (t.x, t.y, t.z), (q.x, q.y, q.z, q.w), static)
        )
    return found
