"""`initialpose` messages as hints of where the robot is."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.frontend.sensors.frames import frame_name
from loopy_sam_ros.geometry import se2

# For a message with no usable covariance, as one typed in a shell: a click among trees.
DEFAULT_SIGMAS = (2.0, 2.0, 0.26)
_VARIANCES = (0, 7, 35)  # of x, y and yaw
_FARTHEST = 1e8


@dataclass(frozen=True)
class Hint:
    pose: se2.Pose
    sigmas: tuple[float, float, float]


def read_hint(message: Any, map_frame: str) -> Hint:
    frame = frame_name(message.header.frame_id)
    if frame not in ("", map_frame):
        raise InputError(f"the pose is in frame {frame!r}; set RViz's Fixed Frame to {map_frame}")
    position, q = message.pose.pose.position, message.pose.pose.orientation
    if not 0 < math.hypot(q.x, q.y, q.z, q.w) < _FARTHEST:
        raise InputError("the pose has no orientation; send a unit quaternion")
    if not math.hypot(position.x, position.y) < _FARTHEST:
        raise InputError("the pose has no usable position; send x and y in metres")
    variances = (float(message.pose.covariance[index]) for index in _VARIANCES)
    x, y, yaw = (
        math.sqrt(variance) if 0 < variance < _FARTHEST else default
        for variance, default in zip(variances, DEFAULT_SIGMAS, strict=True)
    )
    return Hint((position.x, position.y, se2.yaw_of(q.x, q.y, q.z, q.w)), (x, y, yaw))
