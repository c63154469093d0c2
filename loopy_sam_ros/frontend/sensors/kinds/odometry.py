"""Odometry: the integrated pose."""

from __future__ import annotations

from typing import Any

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.frontend.sensors.description import ReadingKind, Role, stamp_of
from loopy_sam_ros.frontend.sensors.handlers import (
    Handler,
)
from loopy_sam_ros.frontend.sensors.kinds import cdr
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.readings import (
    Odometry,
)


def _reading(
    stamp: float,
    x: float,
    y: float,
    q_xyzw: tuple[float, float, float, float],
    frame: str,
    child_frame: str,
) -> Odometry:
    if not any(q_xyzw):
        raise InputError("Odometry has an all-zero orientation; publish a unit quaternion")
    return Odometry(stamp, x, y, se2.yaw_of(*q_xyzw), frame, child_frame)


def decode(message: Any) -> list[Odometry]:
    header, at, q = message.header, message.pose.pose.position, message.pose.pose.orientation
    frames = header.frame_id, message.child_frame_id
    return [_reading(stamp_of(header), at.x, at.y, (q.x, q.y, q.z, q.w), *frames)]


class OdometryHandler(Handler):
    def accept(self, reading: Odometry) -> str | None:
        return self.state.odometry.take_odometry(reading)


ODOMETRY = ReadingKind(
    reading=Odometry,
    role=Role.MOTION,
    label="odometry",
    topic="odom",
    message_type="nav_msgs/msg/Odometry",
    decode=decode,
    decode_cdr=lambda data: [_reading(*cdr.odometry_fields(data))],
    handler=OdometryHandler,
)
