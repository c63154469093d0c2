"""The map for RViz: a fixed handful of list markers, of bounded size on any map."""

from __future__ import annotations

import math

import numpy as np
from geometry_msgs.msg import Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.estimates import Landmarks, Step
from loopy_sam_ros.ros.outputs.messages import header

# Beyond these counts only the landmarks nearest the robot are drawn.
MAX_TRUNKS = 10_000
MAX_ELLIPSES = 1_000
ELLIPSE_SEGMENTS = 16
CHI2_95 = -2 * math.log(0.05)
# A list marker has one size, so trunks are drawn at the nearest of these diameters.
TRUNK_DIAMETERS = np.array([0.1, 0.2, 0.3, 0.45, 0.65, 1.0])
UNKNOWN_DIAMETER = 0.3
TRUNK_HEIGHT = 2.0
FIRE_SIZE = 0.5

_BROWN = (0.72, 0.52, 0.3)
_GREEN = (0.35, 0.85, 0.45)
_ORANGE = (1.0, 0.55, 0.1)
_RED = (1.0, 0.2, 0.1)
_YELLOW = (1.0, 0.95, 0.4)

Drawing = tuple[Marker, Floats]  # the points stay in an array, for wire.marker_array


def map_markers(landmarks: Landmarks, here: Floats, stamp: float, frame: str) -> list[Drawing]:
    by_distance = np.argsort(np.linalg.norm(landmarks.positions - here, axis=1))
    trunks, near = by_distance[:MAX_TRUNKS], by_distance[:MAX_ELLIPSES]
    diameters = np.nan_to_num(landmarks.diameters[trunks], nan=UNKNOWN_DIAMETER)
    sizes = np.abs(diameters[:, None] - TRUNK_DIAMETERS).argmin(axis=1)
    drawings = []
    for size, diameter in enumerate(TRUNK_DIAMETERS.tolist()):
        centres = landmarks.positions[trunks[sizes == size]]
        marker, points = _lines(stamp, frame, "trunks", centres, _BROWN, diameter)
        marker.id, marker.type = size, Marker.CUBE_LIST
        marker.scale.y, marker.scale.z = diameter, TRUNK_HEIGHT
        points[:, 2] = TRUNK_HEIGHT / 2
        drawings.append((marker, points))
    ellipses = _ellipse_lines(landmarks.positions[near], landmarks.covariances[near])
    return [*drawings, _lines(stamp, frame, "landmark_ellipses", ellipses, _GREEN, 0.06)]


def robot_markers(step: Step | None, fire: Floats, frame: str) -> list[Drawing]:
    """Without a step they erase the earlier ones."""
    ellipse: Floats = np.empty((0, 2))
    stamp, rays = 0.0, ellipse
    if step is not None:
        stamp = step.stamp
        ellipse = _ellipse_lines(np.array([step.pose[:2]]), step.covariance[None, :2, :2])
        rays = np.repeat(step.sightings, 2, axis=0)
        rays[::2] = step.sensor
    flames, centres = _lines(stamp, frame, "fire", fire, _RED, FIRE_SIZE)
    flames.type, flames.scale.y, flames.scale.z = Marker.SPHERE_LIST, FIRE_SIZE, FIRE_SIZE
    centres[:, 2] = FIRE_SIZE / 2
    return [
        _lines(stamp, frame, "pose_ellipse", ellipse, _ORANGE, 0.1),
        _lines(stamp, frame, "sightings", rays, _YELLOW, 0.04),
        (flames, centres),
    ]


def _lines(
    stamp: float, frame: str, name: str, ends: Floats, rgb: tuple[float, float, float], width: float
) -> Drawing:
    """A line list. Without points it deletes its forerunner, since RViz flags an empty list."""
    marker = Marker(
        header=header(stamp, frame),
        ns=name,
        type=Marker.LINE_LIST,
        action=Marker.ADD if len(ends) else Marker.DELETE,
        scale=Vector3(x=width),
        color=ColorRGBA(r=rgb[0], g=rgb[1], b=rgb[2], a=1.0),
    )
    return marker, np.column_stack([ends, np.zeros(len(ends))])


def _ellipse_lines(centres: Floats, covariances: Floats) -> Floats:
    """Pairs of points that outline the 95% regions."""
    finite = np.isfinite(covariances).all(axis=(1, 2))
    variances, axes = np.linalg.eigh(covariances[finite])
    radii = np.sqrt(CHI2_95 * variances.clip(min=0.0))
    corners = np.linspace(0.0, math.tau, ELLIPSE_SEGMENTS, endpoint=False)
    angles = np.roll(np.repeat(corners, 2), -1)
    circle = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    outlines: Floats = centres[finite, None] + circle @ (axes * radii[:, None]).transpose(0, 2, 1)
    return outlines.reshape(-1, 2)
