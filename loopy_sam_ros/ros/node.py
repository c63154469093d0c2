"""The ROS 2 node."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.exceptions import ParameterException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.ros.mapping import Mapping
from loopy_sam_ros.ros.parameters import declare_settings
from loopy_sam_ros.ros.runtime import ros_context


class LoopySamNode(Node):
    def __init__(self) -> None:
        try:
            super().__init__("loopy_sam", automatically_declare_parameters_from_overrides=True)
        except ParameterException as error:
            raise InputError(" ".join(str(error).split())) from None
        self.mapping = Mapping(self, declare_settings(self))

    def declare_parameters(
        self, namespace: str, parameters: Sequence[tuple[Any, ...]], ignore_override: bool = False
    ) -> Any:
        """An empty list, such as `datum: []`, comes with no value, which needs dynamic typing."""
        for entry in parameters:
            if entry[1:2] == (None,) and isinstance(entry[-1], ParameterDescriptor):
                entry[-1].dynamic_typing = True
        return super().declare_parameters(namespace, parameters, ignore_override)


def run_node(arguments: Sequence[str], stop: threading.Event) -> None:
    with ros_context(arguments):
        node = LoopySamNode()
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        node.mapping.start()
        try:
            while not stop.is_set():
                executor.spin_once()  # the diagnostics timer ends the wait
        finally:
            node.mapping.stop()
            executor.shutdown()
            node.destroy_node()
