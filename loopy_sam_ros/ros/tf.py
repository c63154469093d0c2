"""TF through tf2_ros, or straight through tf2_msgs where tf2_ros is not installed."""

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

TF_DEPTH = 4000
STATIC_DEPTH = 100

Receiver = Callable[[Any, bool], None]  # a TFMessage, and whether it is static


class _ForwardingBuffer:
    """Takes the place of tf2_ros.Buffer: lookups happen in the core's tree, as offline."""

    def __init__(self, receive: Receiver) -> None:
        self._receive = receive

    def set_transform(self, transform: Any, _authority: str) -> None:
        self._receive(TFMessage(transforms=[transform]), False)

    def set_transform_static(self, transform: Any, _authority: str) -> None:
        self._receive(TFMessage(transforms=[transform]), True)


class Listener:
    def __init__(self, node: Node, receive: Receiver) -> None:
        moving, static = qos.sensor(TF_DEPTH), qos.latched(STATIC_DEPTH)
        if tf2_ros is None:
            self.subscriptions = [
                node.create_subscription(
                    TFMessage, "/tf_static", lambda message: receive(message, True), static
                ),
                node.create_subscription(
                    TFMessage, "/tf", lambda message: receive(message, False), moving
                ),
            ]
        else:
            self._listener = tf2_ros.TransformListener(
                _ForwardingBuffer(receive), node, qos=moving, static_qos=static
            )
            self.subscriptions = [self._listener.tf_static_sub, self._listener.tf_sub]


class Broadcaster:
    send: Callable[[Any], None]  # one TransformStamped

    def __init__(self, node: Node) -> None:
        if tf2_ros is None:
            self.publisher = node.create_publisher(TFMessage, "/tf", qos.reliable(100))
            self.send = lambda transform: self.publisher.publish(TFMessage(transforms=[transform]))
        else:
            broadcaster = tf2_ros.TransformBroadcaster(node)
            self.publisher, self.send = broadcaster.pub_tf, broadcaster.sendTransform
