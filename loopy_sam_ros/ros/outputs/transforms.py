"""What the node sends on /tf, and when it must not."""

from __future__ import annotations

import math
from collections.abc import Sequence

from rclpy.node import Node

from loopy_sam_ros.config import Config
from loopy_sam_ros.estimates import Step
from loopy_sam_ros.frontend.sensors.frames import frame_name
from loopy_sam_ros.geometry import rigid, se2
from loopy_sam_ros.ros import tf
from loopy_sam_ros.ros.launching import camera_frame
from loopy_sam_ros.ros.outputs import messages, shapes


class StampGuard:
    """A listener empties its buffer when the clock goes back. One transform from before that would
    then be its newest, and it would refuse all that follow."""

    def __init__(self) -> None:
        self._now = self._step = -math.inf
        self._stale_until = -math.inf  # the clock before it went back

    def stamp(self, now: float, step: float) -> float | None:
        """For the estimate of this step, or None if that belongs to the time before a jump."""
        if now < self._now:
            self._stale_until = max(self._stale_until, self._now)
        if step < self._step or now >= self._stale_until:
            self._stale_until = -math.inf
        self._now, self._step = now, step
        if now < min(self._stale_until, step):
            return None
        return max(now, step)  # a coarse or missing /clock lags behind the data


class Transforms:
    def __init__(self, node: Node, config: Config) -> None:
        self._node, self._tolerance = node, config.transform_tolerance
        self._frame = frame_name(config.map_frame)
        self._camera = camera_frame(node.get_namespace())
        self._has_own_odometry = config.publish_odom_tf
        self._broadcaster, self._guard = tf.Broadcaster(node), StampGuard()

    def close(self) -> None:
        self._node.destroy_publisher(self._broadcaster.publisher)

    def publish_odometry(
        self, stamp: float, pose: Sequence[float], odom_frame: str, base_frame: str
    ) -> None:
        self._broadcaster.send(messages.transform_message(stamp, odom_frame, base_frame, pose))

    def publish(self, step: Step, odom_frame: str, *, with_camera: bool) -> None:
        now = self._node.get_clock().now().nanoseconds / 1e9
        if (stamp := self._guard.stamp(now, step.stamp)) is None:
            return
        stamp, send = stamp + self._tolerance, self._broadcaster.send
        pose = (step.spatial or step).map_from_odom
        if self._has_own_odometry and not step.spatial:
            pose = se2.compose(step.pose, se2.inverse(step.odom_from_base))
        send(messages.transform_message(stamp, self._frame, odom_frame, pose, step.level_from_odom))
        if with_camera:
            level = (*shapes.place_of(step).tolist(), *rigid.from_angles(0.0, 0.0, step.pose[2]))
            send(messages.transform_message(stamp, self._frame, self._camera, level))
