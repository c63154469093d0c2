"""The publishers of the estimate."""

from __future__ import annotations

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from sensor_msgs.msg import NavSatFix, PointCloud2
from visualization_msgs.msg import MarkerArray

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.config import Config
from loopy_sam_ros.estimates import Landmarks, Step
from loopy_sam_ros.frontend.sensors.frames import frame_name
from loopy_sam_ros.ros import qos, tf
from loopy_sam_ros.ros.outputs import markers, messages, serialized
from loopy_sam_ros.ros.stamps import ExactStamps
from loopy_sam_ros.slam import SlamCore

# A fixed map with too many landmarks to draw is drawn anew after this many metres of travel.
REDRAW_DISTANCE = 20.0


class Publishers:
    def __init__(self, node: Node, config: Config, stamps: ExactStamps) -> None:
        self.landmark_count = 0
        self._node = node
        self._stamps = stamps
        self._frame = frame_name(config.map_frame)
        self._map_is_fixed = config.mode == "localization"
        self._fixed_landmarks: Landmarks | None = None
        self._map_markers: list[markers.Drawing] = []
        self._drawn_from: Floats = np.zeros(2)
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "pose", qos.reliable(200))
        self._fix = node.create_publisher(NavSatFix, "fused_fix", qos.reliable(200))
        self._path = node.create_publisher(Path, "path", qos.latched())
        self._landmarks = node.create_publisher(PointCloud2, "landmarks", qos.latched())
        self._markers = node.create_publisher(MarkerArray, "markers", qos.latched())
        self.publishes_tf = config.publish_tf and config.transform_publish_period > 0
        self._broadcaster = tf.Broadcaster(node) if self.publishes_tf else None

    def close(self) -> None:
        for publisher in (self._pose, self._fix, self._path, self._landmarks, self._markers):
            self._node.destroy_publisher(publisher)
        if self._broadcaster is not None:
            self._node.destroy_publisher(self._broadcaster.publisher)

    def publish_step(self, step: Step, base_frame: str) -> None:
        message = messages.pose_message(step, self._frame)
        message.header.stamp = self._stamps.recall(step.stamp)
        self._pose.publish(message)
        if step.datum is not None:
            fix = messages.fix_message(step, step.datum, base_frame)
            fix.header.stamp = message.header.stamp
            self._fix.publish(fix)

    def publish_map(self, slam: SlamCore, step: Step | None) -> None:
        """There is no step yet in a map that was just loaded or begun."""
        here = np.array(step.pose[:2]) if step else np.zeros(2)
        landmarks = self._fixed_landmarks if step else None
        if landmarks is None:
            landmarks = slam.landmarks()
            self._publish_whole(slam, landmarks, None if self._map_is_fixed else step, here)
            self._fixed_landmarks = landmarks if self._map_is_fixed else None
        elif (
            len(landmarks.ids) > markers.MAX_ELLIPSES
            and np.linalg.norm(here - self._drawn_from) > REDRAW_DISTANCE
        ):
            self._map_markers = markers.map_markers(landmarks, here, 0.0, self._frame)
            self._drawn_from = here
        # Only the last message is latched, so each one holds the map too.
        robot = markers.robot_markers(step, slam.mapper.engine.last_fire(), self._frame)
        self._markers.publish(serialized.marker_array([*self._map_markers, *robot]))

    def _publish_whole(
        self, slam: SlamCore, landmarks: Landmarks, step: Step | None, here: Floats
    ) -> None:
        stamp = step.stamp if step else 0.0
        self.landmark_count = len(landmarks.ids)
        self._path.publish(messages.path_message(*slam.mapper.keyframes.path(), step, self._frame))
        self._landmarks.publish(messages.landmarks_message(landmarks, stamp, self._frame))
        self._map_markers = markers.map_markers(landmarks, here, stamp, self._frame)
        self._drawn_from = here

    def publish_transform(self, step: Step, odom_frame: str, stamp: float) -> None:
        if self._broadcaster is not None:
            self._broadcaster.send(
                messages.transform_message(
                    stamp, self._frame, odom_frame, step.map_from_odom, step.level_from_odom
                )
            )
