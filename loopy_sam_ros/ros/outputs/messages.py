"""Estimates as standard messages."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from geometry_msgs.msg import (
    Point,
    PoseWithCovarianceStamped,
    Quaternion,
    TransformStamped,
)
from geometry_msgs.msg import Pose as PoseMessage
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import NavSatFix, NavSatStatus, PointCloud2, PointField
from std_msgs.msg import Header

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.estimates import Landmarks, Step
from loopy_sam_ros.frontend.scans.occupancy import Raster
from loopy_sam_ros.geometry import rigid
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.ros.outputs import serialized, shapes
from loopy_sam_ros.ros.stamps import to_time

if TYPE_CHECKING:
    from loopy_sam_ros.frontend.lidar.surfaces import Patches

MAX_PATH_POSES, MAX_PATCHES = 2000, 300_000
MAX_DOTS, DOT_SPACING_M = 6000, 0.25
# The altitude is passed on, not estimated. To a filter, zero would mean that it is exact.
ALTITUDE_VARIANCE = 1e6
# Where x, y and yaw stand in ROS's 6 x 6 covariance.
_PLANAR = np.ix_((0, 1, 5), (0, 1, 5))
_FLOAT = (PointField.FLOAT32, "<f4")
_INTEGER = (PointField.INT32, "<i4")
_Columns = dict[str, tuple[tuple[int, str], Any]]  # the type and the values of each field


def header(stamp: float, frame: str) -> Header:
    return Header(stamp=to_time(stamp), frame_id=frame)


def _in_space(pose: Sequence[float]) -> rigid.Rigid:
    if len(pose) == 3:
        return rigid.Rigid(
            (float(pose[0]), float(pose[1]), 0.0), rigid.from_angles(0.0, 0.0, pose[2])
        )
    return rigid.from_numbers(pose)


def _pose(pose: Sequence[float]) -> PoseMessage:
    (x, y, z), (qx, qy, qz, qw) = _in_space(pose)
    return PoseMessage(
        position=Point(x=x, y=y, z=z), orientation=Quaternion(x=qx, y=qy, z=qz, w=qw)
    )


def pose_message(step: Step, frame: str) -> PoseWithCovarianceStamped:
    covariance = np.zeros((6, 6))
    covariance[_PLANAR] = step.covariance
    message = PoseWithCovarianceStamped(header=header(step.stamp, frame))
    message.pose.pose = _pose((step.spatial or step).pose)
    message.pose.covariance = (step.spatial.covariance if step.spatial else covariance).ravel()
    return message


def fix_message(step: Step, datum: LocalFrame, base_frame: str) -> NavSatFix:
    covariance = np.diag([0.0, 0.0, ALTITUDE_VARIANCE])
    covariance[:2, :2] = step.covariance[:2, :2]
    if step.spatial and math.isfinite(step.altitude):
        covariance = step.spatial.covariance[:3, :3]
    message = NavSatFix(header=header(step.stamp, base_frame), altitude=float(step.altitude))
    message.status = NavSatStatus(status=NavSatStatus.STATUS_FIX, service=NavSatStatus.SERVICE_GPS)
    message.latitude, message.longitude = datum.to_geodetic(*step.pose[:2])
    message.position_covariance = covariance.ravel()
    message.position_covariance_type = NavSatFix.COVARIANCE_TYPE_KNOWN
    return message


def transform_message(
    stamp: float,
    parent: str,
    child: str,
    pose: Sequence[float],
    levelling: rigid.Quaternion = rigid.NO_TURN,
) -> TransformStamped:
    message = TransformStamped(header=header(stamp, parent), child_frame_id=child)
    shift, (place, turn) = message.transform.translation, _in_space(pose)
    shift.x, shift.y, shift.z = place
    x, y, z, w = rigid.multiply(turn, levelling)
    message.transform.rotation = Quaternion(x=x, y=y, z=z, w=w)
    return message


def path_message(stamps: Floats, poses: Floats, step: Step | None, frame: str) -> bytes:
    """The keyframes, thinned evenly to MAX_PATH_POSES, ending at the robot if there is a step."""
    if step is not None:
        # Stamps are in order only within a run, and a continued map holds several.
        past = len(stamps) - int(len(stamps) > 0 and stamps[-1] >= step.stamp)
        stamps = np.append(stamps[:past], step.stamp)
        poses = np.vstack([poses[:past], (step.spatial or step).pose])
    kept = np.linspace(0, len(stamps) - 1, min(len(stamps), MAX_PATH_POSES)).round().astype(int)
    return serialized.path(step.stamp if step else 0.0, frame, stamps[kept], poses[kept])


def landmarks_message(landmarks: Landmarks, stamp: float, frame: str) -> PointCloud2:
    columns: _Columns = {
        "x": (_FLOAT, landmarks.positions[:, 0]),
        "y": (_FLOAT, landmarks.positions[:, 1]),
        "z": (_FLOAT, shapes.ground_of(landmarks)),
        "id": (_INTEGER, landmarks.ids),
        "cov_xx": (_FLOAT, landmarks.covariances[:, 0, 0]),
        "cov_xy": (_FLOAT, landmarks.covariances[:, 0, 1]),
        "cov_yy": (_FLOAT, landmarks.covariances[:, 1, 1]),
        "diameter": (_FLOAT, landmarks.diameters),
        "sightings": (_INTEGER, landmarks.sightings),
    }
    message = _cloud(columns, header(stamp, frame))
    message.is_dense = bool(np.isfinite(landmarks.diameters).all())
    return message


def occupancy_message(raster: Raster, stamp: float, frame: str) -> OccupancyGrid:
    message = OccupancyGrid(header=header(stamp, frame))
    message.info.map_load_time, message.info.resolution = message.header.stamp, raster.resolution
    message.info.height, message.info.width = raster.cells.shape
    message.info.origin = _pose((*raster.corner, 0.0))
    message.data.frombytes(raster.cells.tobytes())
    return message


def cloud_message(points: Floats, frame: str) -> PointCloud2:
    return _cloud(_xyz(points), header(0.0, frame))


def surfaces_message(patches: Patches, stamp: float, frame: str) -> PointCloud2:
    rows = np.column_stack([patches.places, patches.heights, patches.variances, patches.depths])
    rows = rows[:: 1 + len(rows) // MAX_PATCHES]
    columns = _xyz(rows[:, :3]) | {"variance": (_FLOAT, rows[:, 3]), "depth": (_FLOAT, rows[:, 4])}
    return _cloud(columns, header(stamp, frame))


def overview_message(path: Floats, loops: Floats, fixes: Floats, frame: str) -> PointCloud2:
    """Dots along the lines. RViz draws a cloud's points in pixels, so they show from any height."""
    parts = {shapes.BLUE: _dots(path), shapes.MAGENTA: loops, shapes.YELLOW: fixes}
    packed = [np.dot(np.round(np.multiply(rgb, 255)), (2**16, 2**8, 1)) for rgb in parts]
    colours = np.repeat(packed, list(map(len, parts.values()))).astype("<u4").view("<f4")
    columns = _xyz(np.vstack(list(parts.values()))) | {"rgb": (_FLOAT, colours)}
    return _cloud(columns, header(0.0, frame))


def _dots(ends: Floats) -> Floats:
    starts, spans = ends[::2], ends[1::2] - ends[::2]
    travel = np.append(0.0, np.linalg.norm(spans, axis=1).cumsum())
    marks = np.arange(0.0, travel[-1], max(travel[-1] / MAX_DOTS, DOT_SPACING_M))
    rows = np.searchsorted(travel, marks, "right") - 1
    shares = (marks - travel[rows]) / np.diff(travel)[rows]
    return np.asarray(starts[rows] + shares[:, None] * spans[rows])


def _xyz(points: Floats) -> _Columns:
    return {name: (_FLOAT, values) for name, values in zip("xyz", points.T, strict=True)}


def _cloud(columns: _Columns, head: Header) -> PointCloud2:
    layout = [(name, dtype) for name, ((_, dtype), _) in columns.items()]
    table = np.empty(len(columns["x"][1]), layout)
    message = PointCloud2(header=head, height=1, width=len(table), is_dense=True)
    message.point_step, message.row_step = table.itemsize, table.nbytes
    for index, (name, ((datatype, _), values)) in enumerate(columns.items()):
        table[name] = values
        message.fields.append(PointField(name=name, offset=4 * index, datatype=datatype, count=1))
    message.data.frombytes(table.tobytes())
    return message
