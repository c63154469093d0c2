"""An inertial unit, which gives the direction of gravity, and without wheels the heading."""

from __future__ import annotations

import math
from typing import Any

from loopy_sam_ros.frontend.sensors.attitude import STALE_S, Source
from loopy_sam_ros.frontend.sensors.description import ReadingKind, Role, stamp_of, xyz, xyzw
from loopy_sam_ros.frontend.sensors.frames import frame_name
from loopy_sam_ros.frontend.sensors.handlers import Handler, SensorState
from loopy_sam_ros.frontend.sensors.kinds import cdr
from loopy_sam_ros.frontend.sensors.odometry_source import STEEPEST_RAD
from loopy_sam_ros.geometry import rigid, se2
from loopy_sam_ros.readings import Imu

# Without an orientation, the accelerometer corrects the gyros over this time.
SETTLING_S = 4.0
SPEED_SPAN_S = 0.2
FASTEST_TURN = 20.0  # rad/s
_NO_ORIENTATION = -1  # as the first variance


def _reading(
    stamp: float,
    q_xyzw: rigid.Quaternion,
    variance: float,
    turn_rates: rigid.Vector,
    accelerations: rigid.Vector,
    frame: str,
) -> Imu:
    # Many drivers leave the orientation at its default, and do not say so.
    is_known = variance != _NO_ORIENTATION and any(q_xyzw[:3])
    return Imu(stamp, q_xyzw if is_known else None, turn_rates, accelerations, frame)


def decode(message: Any) -> list[Imu]:
    header, variance = message.header, message.orientation_covariance[0]
    motion = xyz(message.angular_velocity), xyz(message.linear_acceleration)
    return [
        _reading(stamp_of(header), xyzw(message.orientation), variance, *motion, header.frame_id)
    ]


def check(imu: Imu) -> str | None:
    if imu.q_xyzw is None:
        is_sound = math.hypot(*imu.turn_rates, *imu.accelerations) < 1e4
    else:
        is_sound = 0.5 < math.hypot(*imu.q_xyzw) < 2
    return None if is_sound and math.isfinite(imu.stamp) else "invalid"


class ImuHandler(Handler):
    def __init__(self, state: SensorState, name: str) -> None:
        super().__init__(state, name)
        self._up, self._stamp, self._count = rigid.UP, -math.inf, 0
        self._unusable_since = math.inf

    def accept(self, reading: Imu) -> None:
        odometry, frame = self.state.odometry, frame_name(reading.frame)
        self.state.views.clouds.note_imu(reading)
        if self.state.views.clouds.are_used:  # then the lidar checks it
            self.state.warnings.pop("imu", None)
            return
        if self._has_no_views:  # with landmarks, self-calibration does better
            odometry.gyro.note(reading)
        if not odometry.base_frame or not (reading.q_xyzw or any(reading.accelerations)):
            return
        mount = self.state.frames.lookup(
            odometry.base_frame, frame or odometry.base_frame, reading.stamp
        )
        if mount is None:
            self._refuse(reading, f"there is no TF from {odometry.base_frame!r} to {frame!r}")
            return
        if reading.q_xyzw:
            in_imu = rigid.rotate(rigid.conjugate(rigid.normalized(reading.q_xyzw)), rigid.UP)
            x, y, z = rigid.rotate(mount.turn, in_imu)
        else:
            x, y, z = self._filter(reading, mount.turn)
        if math.atan2(math.hypot(x, y), z) > STEEPEST_RAD:
            self._refuse(reading, f"by its TF to {frame!r}, the robot lies on its side or its back")
            return
        self._unusable_since = math.inf
        self.state.warnings.pop("imu", None)
        tilt = math.atan2(y, z), math.atan2(-x, math.hypot(y, z))
        odometry.attitude.record(Source.IMU, reading.stamp, tilt)
        if odometry.stand_in.is_active and math.hypot(*reading.turn_rates) < FASTEST_TURN:
            _, pitching, yawing = rigid.rotate(mount.turn, reading.turn_rates)
            rate = (pitching * math.sin(tilt[0]) + yawing * math.cos(tilt[0])) / math.cos(tilt[1])
            odometry.stand_in.note_turn_rate(reading.stamp, rate)

    @property
    def _has_no_views(self) -> bool:
        return self.state.views.clouds.are_used is None

    def _refuse(self, reading: Imu, cause: str) -> None:
        if self._has_no_views and any(reading.turn_rates):
            return
        self._unusable_since = min(self._unusable_since, reading.stamp)
        if reading.stamp - self._unusable_since > self.state.config.transform_timeout:
            self.state.warnings["imu"] = (
                f"{reading.topic or 'The IMU'} is ignored, so slopes are not levelled: {cause}; "
                "publish the IMU's true mount, or set use_imu to false"
            )

    def _filter(self, reading: Imu, base_from_imu: rigid.Quaternion) -> rigid.Vector:
        """Which way is up in the base's frame, by a complementary filter."""
        seconds, self._stamp = reading.stamp - self._stamp, reading.stamp
        if not 0 <= seconds < STALE_S:
            seconds, self._count = 0.0, 0
        rates = rigid.rotate(base_from_imu, reading.turn_rates)
        felt = rigid.rotate(base_from_imu, reading.accelerations)
        felt = rigid.add(felt, self._own_acceleration(rates), -1.0)
        self._count += 1
        gain = max(seconds / SETTLING_S, 1 / self._count)
        turned = rigid.add(self._up, rigid.cross(rates, self._up), -seconds)
        self._up = rigid.add(turned, rigid.add(felt, turned, -1.0), gain)
        return self._up

    def _own_acceleration(self, rates: rigid.Vector) -> rigid.Vector:
        """Of speeding up and of cornering, by the odometry."""
        buffer = self.state.odometry.buffer
        if not buffer.newest - buffer.oldest > 2 * SPEED_SPAN_S:
            return 0.0, 0.0, 0.0
        first, middle, last = (buffer.at(buffer.newest - n * SPEED_SPAN_S) for n in (2, 1, 0))
        earlier, speed = (
            se2.between(*ends)[0] / SPEED_SPAN_S for ends in ((first, middle), (middle, last))
        )
        return (speed - earlier) / SPEED_SPAN_S, rates[2] * speed, -rates[1] * speed


IMU = ReadingKind(
    reading=Imu,
    role=Role.ATTITUDE,
    label="an IMU",
    topic="imu",
    message_type="sensor_msgs/msg/Imu",
    decode=decode,
    decode_cdr=lambda data: [_reading(*cdr.imu_fields(data))],
    check=check,
    handler=ImuHandler,
    is_enabled=lambda config: config.use_imu,
)
