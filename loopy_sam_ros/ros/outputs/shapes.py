"""The colours and the shapes that the RViz view is drawn with."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.estimates import Landmarks, Step

Colour = tuple[float, float, float]
Drawing = tuple[Marker, Floats]  # the points stay in an array, for serialized.marker_array

BARK = (0.8, 0.62, 0.42)
GREEN = (0.3, 0.9, 0.45)
BLUE = (0.3, 0.62, 1.0)
CYAN = (0.2, 1.0, 1.0)
MAGENTA = (1.0, 0.35, 0.95)
ORANGE = (1.0, 0.55, 0.1)
RED = (1.0, 0.2, 0.15)
YELLOW = (1.0, 0.92, 0.3)
WHITE = (1.0, 1.0, 1.0)

TRUNK_HEIGHT = 2.0
# Ellipses lie just over the trunks, which would hide them on the ground.
ELLIPSE_HEIGHT = TRUNK_HEIGHT + 0.1
ELLIPSE_SEGMENTS = 20
CHI2_95 = -2 * math.log(0.05)
TEXT_HEIGHT, TEXT_COLUMNS = 1.0, 60
NOWHERE: Floats = np.empty((0, 3))


def plain(frame: str, name: str, kind: int, colour: Colour, size: Sequence[float]) -> Marker:
    """It has no stamp, so RViz needs no transform from any particular time."""
    (x, y, z), (r, g, b) = size, colour
    return Marker(
        header=Header(frame_id=frame),
        ns=name,
        type=kind,
        scale=Vector3(x=x, y=y, z=z),
        color=ColorRGBA(r=r, g=g, b=b, a=1.0),
    )


def raised(points: Floats, height: float) -> Floats:
    """Above their own z, or above the plane if they have none."""
    return np.column_stack([points[:, :2], points[:, 2:].sum(axis=1) + height])


def places_of(poses: Floats) -> Floats:
    """The x, y and z of poses in the plane or in space."""
    return raised(poses[:, : 3 if poses.shape[1] == 7 else 2], 0.0)


def place_of(step: Step) -> Floats:
    return np.asarray(places_of(np.array([(step.spatial or step).pose]))[0])


def ground_of(landmarks: Landmarks) -> Floats:
    return np.zeros(len(landmarks.ids)) if landmarks.heights is None else landmarks.heights


def listed(marker: Marker, points: Floats) -> Drawing:
    """Without points it deletes its forerunner, since RViz flags an empty list."""
    marker.action = Marker.ADD if len(points) else Marker.DELETE
    return marker, points


def lines(frame: str, name: str, ends: Floats, colour: Colour, width: float) -> Drawing:
    return listed(plain(frame, name, Marker.LINE_LIST, colour, (width, 0.0, 0.0)), ends)


def balls(frame: str, name: str, centres: Floats, colour: Colour, size: float) -> Drawing:
    return listed(plain(frame, name, Marker.SPHERE_LIST, colour, (size, size, size)), centres)


def label(frame: str, name: str, text: str, place: Sequence[float], colour: Colour) -> Drawing:
    """RViz's font has only ASCII. Its spaces are far too wide unless scale.x sets them."""
    size = (0.3 * TEXT_HEIGHT, 0.0, TEXT_HEIGHT)
    marker = plain(frame, name, Marker.TEXT_VIEW_FACING, colour, size)
    ascii_only = text.encode("ascii", "replace").decode()
    marker.text = "\n".join(textwrap.fill(line, TEXT_COLUMNS) for line in ascii_only.splitlines())
    marker.action = Marker.ADD if text else Marker.DELETE
    position = marker.pose.position
    position.x, position.y, position.z = map(float, place)
    return marker, NOWHERE


def segments(points: Floats) -> Floats:
    """The ends of the lines that join these points in turn."""
    return np.repeat(points, 2, axis=0)[1:-1]


def ellipse_lines(centres: Floats, covariances: Floats, factor: float) -> Floats:
    """Pairs of points that outline the 95% regions, enlarged by a factor."""
    finite = np.isfinite(covariances).all(axis=(1, 2))
    variances, axes = np.linalg.eigh(covariances[finite])
    radii = factor * np.sqrt(CHI2_95 * variances.clip(min=0.0))
    angles = segments(np.linspace(0.0, math.tau, ELLIPSE_SEGMENTS + 1))
    circle = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    outlines = raised(centres[finite], ELLIPSE_HEIGHT)[:, None].repeat(len(circle), axis=1)
    outlines[..., :2] += circle @ (axes * radii[:, None]).transpose(0, 2, 1)
    return outlines.reshape(-1, 3)
