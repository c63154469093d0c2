"""The map for RViz: a fixed handful of list markers, of bounded size on any map."""

from __future__ import annotations

import math

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.results import Landmarks, Step
from loopy_sam_ros.ros.conversions import header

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


def markers_message(landmarks: Landmarks, step: Step, fire: Floats, frame: str) -> MarkerArray:
    here = np.array(step.pose[:2])
    by_distance = np.argsort(np.linalg.norm(landmarks.positions - here, axis=1))
    trunks, near = by_distance[:MAX_TRUNKS], by_distance[:MAX_ELLIPSES]
    stamped = header(step.stamp, frame)

    diameters = np.nan_to_num(landmarks.diameters[trunks], nan=UNKNOWN_DIAMETER)
    sizes = np.abs(diameters[:, None] - TRUNK_DIAMETERS).argmin(axis=1)
    markers = []
    for size, diameter in enumerate(TRUNK_DIAMETERS.tolist()):
        centres = _points(landmarks.positions[trunks[sizes == size]], TRUNK_HEIGHT / 2)
        marker = _marker(stamped, "trunks", centres, _BROWN, diameter)
        marker.id, marker.type = size, Marker.CUBE_LIST
        marker.scale.y, marker.scale.z = diameter, TRUNK_HEIGHT
        markers.append(marker)

    ellipses = _ellipse_lines(landmarks.positions[near], landmarks.covariances[near])
    own_ellipse = _ellipse_lines(here[None], step.covariance[None, :2, :2])
    (sensor,) = _points(np.array([step.sensor]))
    rays = [point for end in _points(step.sightings) for point in (sensor, end)]
    markers += [
        _marker(stamped, "landmark_ellipses", ellipses, _GREEN, 0.06),
        _marker(stamped, "pose_ellipse", own_ellipse, _ORANGE, 0.1),
        _marker(stamped, "sightings", rays, _YELLOW, 0.04),
    ]
    flames = _marker(stamped, "fire", _points(fire, FIRE_SIZE / 2), _RED, FIRE_SIZE)
    flames.type, flames.scale.y, flames.scale.z = Marker.SPHERE_LIST, FIRE_SIZE, FIRE_SIZE
    return MarkerArray(markers=[*markers, flames])


def _marker(
    stamped: Header, name: str, points: list[Point], rgb: tuple[float, float, float], width: float
) -> Marker:
    """A line list. Without points it deletes its forerunner, since RViz flags an empty list."""
    return Marker(
        header=stamped,
        ns=name,
        type=Marker.LINE_LIST,
        action=Marker.ADD if points else Marker.DELETE,
        scale=Vector3(x=width),
        color=ColorRGBA(r=rgb[0], g=rgb[1], b=rgb[2], a=1.0),
        points=points,
    )


def _points(rows: Floats, z: float = 0.0) -> list[Point]:
    return [Point(x=x, y=y, z=z) for x, y in rows.astype(float).tolist()]


def _ellipse_lines(centres: Floats, covariances: Floats) -> list[Point]:
    """Pairs of points that outline the 95% regions."""
    finite = np.isfinite(covariances).all(axis=(1, 2))
    variances, axes = np.linalg.eigh(covariances[finite])
    radii = np.sqrt(CHI2_95 * variances.clip(min=0.0))
    angles = np.linspace(0.0, math.tau, ELLIPSE_SEGMENTS, endpoint=False)
    circle = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    outlines = centres[finite, None] + np.einsum("nij,nj,kj->nki", axes, radii, circle)
    corners = _points(outlines.reshape(-1, 2))
    starts = np.arange(len(corners)).reshape(-1, ELLIPSE_SEGMENTS)
    pairs = np.stack([starts, np.roll(starts, -1, axis=1)], axis=-1)
    return [corners[index] for index in pairs.ravel().tolist()]
