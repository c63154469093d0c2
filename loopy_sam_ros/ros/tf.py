"""Sending TF through tf2_ros, or straight through tf2_msgs where tf2_ros is not installed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from loopy_sam_ros.ros import qos

try:
    import tf2_ros
except ImportError:
    tf2_ros = None


class Broadcaster:
    send: Callable[[Any], None]  # one TransformStamped

    def __init__(self, node: Node) -> None:
        if tf2_ros is None:
            self.publisher = node.create_publisher(TFMessage, "/tf", qos.reliable(100))
            self.send = lambda transform: self.publisher.publish(TFMessage(transforms=[transform]))
        else:
            broadcaster = tf2_ros.TransformBroadcaster(node)
            self.publisher, self.send = broadcaster.pub_tf, broadcaster.sendTransform
