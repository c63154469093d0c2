"""Scans of a planar laser."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.frontend.sensors.description import ReadingKind, Role, stamp_of
from loopy_sam_ros.frontend.sensors.handlers import (
    ViewHandler,
)
from loopy_sam_ros.frontend.sensors.kinds import cdr
from loopy_sam_ros.readings import (
    MAX_BEAMS,
    Scan,
)


def _refuse_unusable(scan: Scan) -> list[Scan]:
    if not math.isfinite(scan.angle_min + scan.angle_increment) or scan.angle_increment == 0:
        raise InputError(
            f"LaserScan has angle_min {scan.angle_min:g} and angle_increment "
            f"{scan.angle_increment:g}; both must be finite, and the increment not zero"
        )
    if (beams := len(scan.ranges)) > MAX_BEAMS:
        raise InputError(f"LaserScan has {beams} beams, over the limit of {MAX_BEAMS}; thin it out")
    return [scan]


def decode(message: Any) -> list[Scan]:
    with np.errstate(invalid="ignore"):  # some drivers send signalling NaNs
        ranges = np.asarray(message.ranges, dtype=np.float64)
        intensities = np.asarray(message.intensities, dtype=np.float64)
    scan = Scan(
        stamp_of(message.header),
        ranges,
        message.angle_min,
        message.angle_increment,
        message.range_min,
        message.range_max,
        message.time_increment,
        message.header.frame_id,
        intensities if len(intensities) else None,
    )
    return _refuse_unusable(scan)


def check(scan: Scan) -> str | None:
    if len(scan.ranges) > MAX_BEAMS:
        return "too_large"
    has_angles = abs(scan.angle_min) < 100 and 0 < abs(scan.angle_increment) < 1
    return None if has_angles and len(scan.ranges) and math.isfinite(scan.stamp) else "invalid"


SCAN = ReadingKind(
    reading=Scan,
    role=Role.VIEW,
    label="scans",
    topic="scan",
    message_type="sensor_msgs/msg/LaserScan",
    decode=decode,
    decode_cdr=lambda data: _refuse_unusable(cdr.scan(data)),
    check=check,
    handler=ViewHandler,
    time_offset="scan_time_offset",
)
