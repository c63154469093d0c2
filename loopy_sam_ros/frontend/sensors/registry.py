"""Every kind of reading. To add one, write its module in kinds/ and list it here."""

from __future__ import annotations

from loopy_sam_ros.frontend.sensors.description import ReadingKind, Role
from loopy_sam_ros.frontend.sensors.kinds.detections import DETECTIONS
from loopy_sam_ros.frontend.sensors.kinds.fix import FIX
from loopy_sam_ros.frontend.sensors.kinds.imu import IMU
from loopy_sam_ros.frontend.sensors.kinds.odometry import ODOMETRY
from loopy_sam_ros.frontend.sensors.kinds.points import POINTS
from loopy_sam_ros.frontend.sensors.kinds.scan import SCAN
from loopy_sam_ros.frontend.sensors.kinds.transform import TF, TF_STATIC

KINDS: list[ReadingKind] = [ODOMETRY, SCAN, DETECTIONS, POINTS, FIX, IMU, TF, TF_STATIC]


def kinds_with(*roles: Role) -> list[ReadingKind]:
    return [kind for kind in KINDS if kind.role in roles]


def sensor_kinds() -> list[ReadingKind]:
    """Those with a topic of their own, which TF has not."""
    return [kind for kind in KINDS if kind.role is not Role.FRAMES]
