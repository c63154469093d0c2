"""Ready-made landmark centres, as a point cloud."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.frontend.sensors.description import ReadingKind, Role, stamp_of
from loopy_sam_ros.frontend.sensors.handlers import (
    ViewHandler,
)
from loopy_sam_ros.frontend.sensors.kinds.point_fields import column_of
from loopy_sam_ros.readings import (
    MAX_DETECTIONS,
    Detections,
)


def decode(message: Any) -> list[Detections]:
    """A PointCloud2 of landmark centres: x, y and optionally z, id and diameter."""
    stamp, frame = stamp_of(message.header), message.header.frame_id
    count = message.width * message.height
    if count == 0:
        return [Detections(stamp, np.empty((0, 2)), frame=frame)]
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
        name: column_of(message, data, fields[name])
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
    return [Detections(stamp, points, ids, diameters, frame)]


def check(seen: Detections) -> str | None:
    if not math.isfinite(seen.stamp) or seen.points.shape[1:] not in ((2,), (3,)):
        return "invalid"
    count = len(seen.points)
    if any(column is not None and len(column) != count for column in (seen.ids, seen.diameters)):
        return "invalid"
    return "too_large" if count > MAX_DETECTIONS else None


DETECTIONS = ReadingKind(
    reading=Detections,
    role=Role.VIEW,
    label="detections",
    topic="detections",
    message_type="sensor_msgs/msg/PointCloud2",
    decode=decode,
    check=check,
    handler=ViewHandler,
    time_offset="scan_time_offset",
    is_found_by_type=False,  # any other cloud is likely to be a raw lidar's
    hint="if {} holds landmark centres, set detections_topic",
)
