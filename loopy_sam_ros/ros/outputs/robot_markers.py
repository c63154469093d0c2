"""The robot and what it sees, for RViz."""

from __future__ import annotations

import math

import numpy as np
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.estimates import Step
from loopy_sam_ros.frontend.glance import Glance
from loopy_sam_ros.geometry import matrices, se2
from loopy_sam_ros.ros.outputs import shapes
from loopy_sam_ros.ros.outputs.shapes import Drawing

VERDICTS = {"matched": shapes.CYAN, "waiting": shapes.YELLOW, "refused": shapes.RED}
SENSOR_HEIGHT, FIRE_SIZE, DETECTION_SIZE = 0.5, 0.5, 0.4
TEXT_NORTH, TEXT_UP = 15.0, 12.0
# A dart, as four faces between its nose, its two wings, its notch and its peak.
_CORNERS = np.array(
    [(1.5, 0, 0.1), (-0.9, 0.9, 0.1), (-0.4, 0, 0.1), (-0.9, -0.9, 0.1), (0, 0, 0.9)]
)
DART = 1.3 * _CORNERS[[0, 1, 4, 1, 2, 4, 2, 3, 4, 3, 0, 4]]
_FACE_GREENS = (0.62, 0.35, 0.3, 0.45)  # with colours of its own, RViz does not dim it


def at_map_update(step: Step | None, fire: Floats, factor: int, frame: str) -> list[Drawing]:
    flames = shapes.raised(fire, FIRE_SIZE / 2)
    return [
        *_uncertainty_and_rays(step, factor, frame),
        shapes.balls(frame, "fire", flames, shapes.RED, FIRE_SIZE),
    ]


def live(step: Step | None, glance: Glance, tip: Floats, factor: int, frame: str) -> list[Drawing]:
    """`tip` is the path since the last map update. Without a step they erase the earlier ones."""
    body = shapes.plain(frame, "robot", Marker.TRIANGLE_LIST, shapes.ORANGE, (1.0, 1.0, 1.0))
    body.colors = [
        ColorRGBA(r=1.0, g=green, b=0.0, a=1.0) for green in _FACE_GREENS for _ in range(3)
    ]
    corners = shapes.NOWHERE
    if step is not None:
        corners = np.column_stack([se2.transform_points(step.pose, DART[:, :2]), DART[:, 2]])
    if step is not None and step.spatial:
        corners = matrices.apply(matrices.from_numbers(step.spatial.pose), DART)
    trail = shapes.raised(shapes.segments(tip), 0.05)
    height = shapes.ELLIPSE_HEIGHT + DETECTION_SIZE / 2
    return [
        shapes.listed(body, corners),
        shapes.lines(frame, "path", trail, shapes.BLUE, 0.15),
        *_uncertainty_and_rays(step, factor, frame),
        *(
            shapes.balls(frame, name, shapes.raised(seen, height), VERDICTS[name], DETECTION_SIZE)
            for name, seen in glance.by_verdict().items()
        ),
    ]


def captions(step: Step | None, state: str, problem: str, factor: int, frame: str) -> list[Drawing]:
    """They stand at the top of the picture of a camera that follows the robot."""
    x, y, z = shapes.place_of(step) if step else (0.0, 0.0, 0.0)
    scale = f"95% ellipses, enlarged x{factor}" if factor > 1 else "95% ellipses, true size"
    rows = math.ceil(len(problem) / shapes.TEXT_COLUMNS)
    texts = (
        ("state", state, 0.0, shapes.ORANGE),
        ("ellipse_scale", scale * bool(step), 1.0, shapes.GREEN),
        ("warning", problem, 1.7 + rows / 2, shapes.RED),
    )
    return [
        shapes.label(frame, name, text, (x, y + TEXT_NORTH - row, z + TEXT_UP - row), colour)
        for name, text, row, colour in texts
    ]


def _uncertainty_and_rays(step: Step | None, factor: int, frame: str) -> list[Drawing]:
    ellipse = rays = shapes.NOWHERE
    if step is not None:
        place, covariance = shapes.place_of(step)[None], step.covariance[None, :2, :2]
        ellipse = shapes.ellipse_lines(place, covariance, factor)
        ellipse[:, 2] = place[0, 2] + DART[:, 2].max()
        rays = shapes.raised(np.repeat(step.sightings, 2, axis=0), place[0, 2] + SENSOR_HEIGHT)
        rays[::2, :2] = step.sensor
    lines, ends = shapes.lines(frame, "sightings", rays, shapes.CYAN, 0.04)
    lines.color.a = 0.45
    return [shapes.lines(frame, "pose_ellipse", ellipse, shapes.ORANGE, 0.1), (lines, ends)]
