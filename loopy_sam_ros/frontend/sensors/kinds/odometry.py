"""Odometry: the integrated pose."""

from __future__ import annotations

from typing import Any

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.frontend.sensors.description import ReadingKind, Role, stamp_of, xyz, xyzw
from loopy_sam_ros.frontend.sensors.handlers import Handler
from loopy_sam_ros.frontend.sensors.kinds import cdr
from loopy_sam_ros.geometry import rigid
from loopy_sam_ros.readings import Odometry


def _reading(
    stamp: float,
    position: rigid.Vector,
    q_xyzw: rigid.Quaternion,
    twist: tuple[float, ...],
    frame: str,
    child_frame: str,
) -> Odometry:
    if any(position) and not any(q_xyzw):  # a pose that was never filled in may have a twist
        raise InputError("Odometry has an all-zero orientation; publish a unit quaternion")
    (x, y, z), (roll, pitch, yaw) = position, rigid.angles_of(q_xyzw)
    return Odometry(stamp, x, y, yaw, frame, child_frame, z, roll, pitch, twist)


def decode(message: Any) -> list[Odometry]:
    header, pose, twist = message.header, message.pose.pose, message.twist.twist
    velocities = (*xyz(twist.linear), *xyz(twist.angular))
    place, frames = (
        (xyz(pose.position), xyzw(pose.orientation)),
        (header.frame_id, message.child_frame_id),
    )
    return [_reading(stamp_of(header), *place, velocities, *frames)]


class OdometryHandler(Handler):
    def accept(self, reading: Odometry) -> None:
        self.state.odometry.take_odometry(reading)


ODOMETRY = ReadingKind(
    reading=Odometry,
    role=Role.MOTION,
    label="odometry",
    topic="odom",
    message_type="nav_msgs/msg/Odometry",
    decode=decode,
    decode_cdr=lambda data: [_reading(*cdr.odometry_fields(data))],
    handler=OdometryHandler,
    time_offset="odom_time_offset",
)
