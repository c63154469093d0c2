"""Writes readings as a ROS 2 bag that Humble and later can play."""

from __future__ import annotations

import tempfile
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Final

import numpy as np

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.geometry import rigid, se2
from loopy_sam_ros.readings import Detections, Fix, Imu, Odometry, Points, Reading, Scan, Transform

_FORMAT_VERSION: Final = 8  # the last one whose QoS profiles Humble can parse
_NO_COVARIANCE = np.zeros(36)


def _nanoseconds(stamp: float) -> int:
    """Whole microseconds: a float holds no more of a Unix time."""
    return round(stamp * 1e6) * 1000


class _Encoder:
    """Builds the topic name and the rosbags message for each reading."""

    def __init__(self, types: dict[str, Any]) -> None:
        self._types = {name.replace("/msg/", "/"): kind for name, kind in types.items()}
        self._last_odometry: dict[str, Odometry] = {}  # by frame

    def __call__(self, reading: Reading) -> tuple[str, Any]:
        if isinstance(reading, Odometry):
            return "/odom", self._odometry(reading)
        if isinstance(reading, Scan):
            return "/scan", self._scan(reading)
        if isinstance(reading, Detections):
            return "/detections", self._detections(reading)
        if isinstance(reading, Points):
            times = {} if reading.times is None else {"time": reading.times.astype("<f4")}
            return "/points", self._cloud(reading, times)
        if isinstance(reading, Fix):
            return "/fix", self._fix(reading)
        if isinstance(reading, Imu):
            return "/imu", self._imu(reading)
        if isinstance(reading, Transform):
            return "/tf_static" if reading.static else "/tf", self._transform(reading)
        raise TypeError(f"cannot write a {type(reading).__name__}")

    def _new(self, name: str, *fields: object) -> Any:
        return self._types[name if "/" in name else f"geometry_msgs/{name}"](*fields)

    def _header(self, stamp: float, frame: str) -> Any:
        time = self._new("builtin_interfaces/Time", *divmod(_nanoseconds(stamp), 10**9))
        return self._new("std_msgs/Header", time, frame)

    def _odometry(self, now: Odometry) -> Any:
        new, last = self._new, self._last_odometry.get(now.child_frame)
        self._last_odometry[now.child_frame] = now
        forward = left = turn = 0.0
        if last is not None and now.stamp > last.stamp:
            motion = se2.between((last.x, last.y, last.yaw), (now.x, now.y, now.yaw))
            forward, left, turn = (part / (now.stamp - last.stamp) for part in motion)
        orientation = new("Quaternion", *rigid.from_angles(now.roll, now.pitch, now.yaw))
        pose = new("Pose", new("Point", now.x, now.y, now.z), orientation)
        speeds = now.twist or (forward, left, 0.0, 0.0, 0.0, turn)
        twist = new("Twist", new("Vector3", *speeds[:3]), new("Vector3", *speeds[3:]))
        return new(
            "nav_msgs/Odometry",
            self._header(now.stamp, now.frame),
            now.child_frame,
            new("PoseWithCovariance", pose, _NO_COVARIANCE),
            new("TwistWithCovariance", twist, _NO_COVARIANCE),
        )

    def _scan(self, scan: Scan) -> Any:
        return self._types["sensor_msgs/LaserScan"](
            header=self._header(scan.stamp, scan.frame),
            angle_min=scan.angle_min,
            angle_max=scan.angle_min + (len(scan.ranges) - 1) * scan.angle_increment,
            angle_increment=scan.angle_increment,
            time_increment=scan.time_increment,
            scan_time=0.0,
            range_min=scan.range_min,
            range_max=scan.range_max,
            ranges=scan.ranges.astype(np.float32),
            intensities=np.array([] if scan.intensities is None else scan.intensities, np.float32),
        )

    def _detections(self, seen: Detections) -> Any:
        columns: dict[str, Any] = {}
        if seen.diameters is not None:
            columns["diameter"] = seen.diameters.astype("<f4")
        if seen.ids is not None:
            columns["id"] = seen.ids.astype("<i4")
        return self._cloud(seen, columns)

    def _cloud(self, seen: Detections | Points, extra: dict[str, Any]) -> Any:
        columns = dict(zip("xyz", seen.points.T.astype("<f4"), strict=False)) | extra
        int32, float32 = 5, 7
        count, point_step = len(seen.points), 4 * len(columns)
        words = np.column_stack([column.view("<u4") for column in columns.values()])
        return self._types["sensor_msgs/PointCloud2"](
            header=self._header(seen.stamp, seen.frame),
            height=1,
            width=count,
            fields=[
                self._new(
                    "sensor_msgs/PointField", name, 4 * i, int32 if name == "id" else float32, 1
                )
                for i, name in enumerate(columns)
            ],
            is_bigendian=False,
            point_step=point_step,
            row_step=point_step * count,
            data=np.frombuffer(words.tobytes(), np.uint8),
            is_dense=True,
        )

    def _fix(self, fix: Fix) -> Any:
        covariance = np.zeros((3, 3))
        if fix.covariance is not None:
            covariance[:2, :2] = fix.covariance
        unknown, known, gps_service = 0, 3, 1
        return self._types["sensor_msgs/NavSatFix"](
            header=self._header(fix.stamp, fix.frame),
            status=self._new(
                "sensor_msgs/NavSatStatus", fix.status if fix.has_fix else -1, gps_service
            ),
            latitude=fix.latitude,
            longitude=fix.longitude,
            altitude=fix.altitude,
            position_covariance=covariance.ravel(),
            position_covariance_type=unknown if fix.covariance is None else known,
        )

    def _imu(self, imu: Imu) -> Any:
        unknown = np.zeros(9)
        return self._types["sensor_msgs/Imu"](
            self._header(imu.stamp, imu.frame),
            self._new("Quaternion", *(imu.q_xyzw or rigid.NO_TURN)),
            unknown if imu.q_xyzw else unknown - 1,
            self._new("Vector3", *imu.turn_rates),
            unknown,
            self._new("Vector3", *imu.accelerations),
            unknown,
        )

    def _transform(self, tf: Transform) -> Any:
        new = self._new
        motion = new("Transform", new("Vector3", *tf.translation), new("Quaternion", *tf.q_xyzw))
        stamped = new("TransformStamped", self._header(tf.stamp, tf.parent), tf.child, motion)
        return new("tf2_msgs/TFMessage", [stamped])


def _qos(*, latched: bool) -> Any:
    from rosbags import interfaces as ros

    unlimited = ros.QosTime(0, 0)
    return ros.Qos(
        history=ros.QosHistory.KEEP_LAST,
        depth=100,
        reliability=ros.QosReliability.RELIABLE,
        durability=ros.QosDurability.TRANSIENT_LOCAL if latched else ros.QosDurability.VOLATILE,
        deadline=unlimited,
        lifespan=unlimited,
        liveliness=ros.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=unlimited,
        avoid_ros_namespace_conventions=False,
    )


def refuse_existing(path: Path) -> None:
    if path.exists() or path.is_symlink():
        raise InputError(f"{path} already exists; remove it or choose another name for the bag")


def write_bag(
    path: Path, readings: Iterable[Reading], *, keeps_topics: bool = False
) -> Counter[str]:
    """Write a new bag, whole or not at all. Returns the message count of each topic.

    With `keeps_topics`, a reading that names a topic goes there and not to the usual one."""
    from rosbags.rosbag2 import Writer
    from rosbags.typesys import Stores, get_typestore

    refuse_existing(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    store = get_typestore(Stores.ROS2_HUMBLE)
    encode = _Encoder(store.types)
    counts: Counter[str] = Counter()
    connections = {}
    mounts: list[Any] = []
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as scratch:
        with Writer(Path(scratch, path.name), version=_FORMAT_VERSION) as writer:
            for reading in readings:
                topic, message = encode(reading)
                topic = reading.topic if keeps_topics and reading.topic else topic
                latched = topic == "/tf_static"
                if latched:  # a late subscriber may get only the last message, so it holds them all
                    message.transforms = mounts = mounts + message.transforms
                if topic not in connections:
                    connections[topic] = writer.add_connection(
                        topic,
                        message.__msgtype__,
                        typestore=store,
                        offered_qos_profiles=[_qos(latched=latched)],
                    )
                data = store.serialize_cdr(message, message.__msgtype__)
                writer.write(connections[topic], _nanoseconds(reading.stamp), data)
                counts[topic] += 1
        Path(scratch, path.name).rename(path)
    return counts
