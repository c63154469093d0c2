"""The publishers of the estimate."""

from __future__ import annotations

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from sensor_msgs.msg import NavSatFix, PointCloud2
from visualization_msgs.msg import MarkerArray

from loopy_sam_ros.config import Config
from loopy_sam_ros.results import Step
from loopy_sam_ros.ros import conversions, qos, tf
from loopy_sam_ros.ros.markers import markers_message
from loopy_sam_ros.ros.stamps import ExactStamps
from loopy_sam_ros.slam import Slam


class Outputs:
    def __init__(self, node: Node, config: Config, stamps: ExactStamps) -> None:
        self._stamps = stamps
        self.landmark_count = 0
        self._frame = config.map_frame.lstrip("/")
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "pose", qos.reliable(200))
        self._fix = node.create_publisher(NavSatFix, "fused_fix", qos.reliable(200))
        self._path = node.create_publisher(Path, "path", qos.latched())
        self._landmarks = node.create_publisher(PointCloud2, "landmarks", qos.latched())
        self._markers = node.create_publisher(MarkerArray, "markers", qos.latched())
        self.publishes_tf = config.publish_tf and config.transform_publish_period > 0
        self._send_transform = tf.broadcaster(node) if self.publishes_tf else None

    def publish_step(self, step: Step, base_frame: str) -> None:
        message = conversions.pose_message(step, self._frame)
        message.header.stamp = self._stamps.recall(step.stamp)
        self._pose.publish(message)
        if step.datum is not None:
            fix = conversions.fix_message(step, step.datum, base_frame)
            fix.header.stamp = message.header.stamp
            self._fix.publish(fix)

    def publish_map(self, slam: Slam, step: Step) -> None:
        landmarks = slam.landmarks()
        stamps, poses = slam.keyframes()
        self.landmark_count = len(landmarks.ids)
        self._path.publish(conversions.path_message(stamps, poses, step, self._frame))
        self._landmarks.publish(conversions.landmarks_message(landmarks, step.stamp, self._frame))
        fire = slam.engine.last_fire()
        self._markers.publish(markers_message(landmarks, step, fire, self._frame))

    def publish_transform(self, step: Step, odom_frame: str, stamp: float) -> None:
        if self._send_transform is not None:
            self._send_transform(
                conversions.transform_message(stamp, self._frame, odom_frame, step.map_from_odom)
            )
