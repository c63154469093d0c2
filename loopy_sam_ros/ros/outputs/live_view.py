"""What RViz shows between map updates. It costs next to nothing while nobody watches."""

from __future__ import annotations

import time
from collections import deque
from typing import NamedTuple

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.estimates import Step
from loopy_sam_ros.frontend.glance import Glance
from loopy_sam_ros.frontend.moment import Moment
from loopy_sam_ros.frontend.scans.returns import cloud_of
from loopy_sam_ros.geometry import matrices, se2
from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.outputs import messages, robot_markers, serialized, shapes

PERIOD = 0.05
REPEAT_PERIOD = 1.0  # of a picture that has not changed, for an RViz that was reset
LONGEST_TIP, MOST_POINTS = 2000, 20_000


class Scene(NamedTuple):
    step: Step | None = None
    moment: Moment | None = None
    glance: Glance = Glance()
    sweep: tuple[Floats, Floats] | None = None  # a 3D lidar's points, and their frame in the map


class LiveView:
    """The solver's thread sets the attributes, and the executor's calls `publish`."""

    def __init__(self, node: Node, frame: str, sweep_direction: int) -> None:
        self.scene = Scene()
        self.tip: deque[Floats] = deque(maxlen=LONGEST_TIP)
        self.factor = 1
        self._frame, self._sweep_direction = frame, sweep_direction
        self._markers = node.create_publisher(MarkerArray, "robot_markers", qos.reliable(1))
        self._scan = node.create_publisher(PointCloud2, "scan_points", qos.reliable(1))
        self._dot = node.create_publisher(PointCloud2, "robot_point", qos.reliable(1))
        self.publishers = self._markers, self._scan, self._dot
        self._shown, self._due = self.scene, 0.0

    @property
    def is_watched(self) -> bool:
        return bool(self._markers.get_subscription_count())

    def publish(self, state: str, problem: str) -> None:
        scene, now = self.scene, time.monotonic()
        if scene is self._shown and now < self._due:
            return
        self._shown, self._due = scene, now + REPEAT_PERIOD
        if self.is_watched:
            self._markers.publish(serialized.marker_array(self._drawings(scene, state, problem)))
        if self._dot.get_subscription_count():  # inside the robot's marker, until that is a speck
            dot = (
                shapes.raised(shapes.place_of(scene.step)[None], 0.4)
                if scene.step
                else shapes.NOWHERE
            )
            self._dot.publish(messages.cloud_message(dot, self._frame))
        if self._scan.get_subscription_count():
            self._scan.publish(messages.cloud_message(self._returns(scene), self._frame))

    def _drawings(self, scene: Scene, state: str, problem: str) -> list[shapes.Drawing]:
        step, frame, tip = scene.step, self._frame, np.reshape(self.tip.copy(), (-1, 3))
        return [
            *robot_markers.live(step, scene.glance, tip, self.factor, frame),
            *robot_markers.captions(step, state, problem, self.factor, frame),
        ]

    def _returns(self, scene: Scene) -> Floats:
        if scene.sweep is not None:
            points, frame = scene.sweep
            return matrices.apply(frame, points[:: 1 + len(points) // MOST_POINTS, :3])
        if scene.step is None or scene.moment is None:
            return shapes.NOWHERE
        step, moment = scene.step, scene.moment
        map_from_odom = se2.compose(step.pose, se2.inverse(moment.odom_from_base))
        returns = np.vstack(
            [
                se2.transform_points(
                    se2.compose(map_from_odom, view.odom_from_middle),
                    cloud_of(view, view.sweep, self._sweep_direction).returns,
                )
                for view in (moment, *moment.others)
            ]
        )
        return shapes.raised(returns, robot_markers.SENSOR_HEIGHT)
