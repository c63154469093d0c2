"""Starting and stopping rclpy."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import rclpy
from rclpy.signals import SignalHandlerOptions

from loopy_sam_ros.errors import InputError


@contextmanager
def ros_context(arguments: Sequence[str] = ()) -> Iterator[None]:
    """rclpy without its signal handlers, which would end the context while threads publish."""
    try:
        rclpy.init(args=list(arguments), signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        cause = re.sub(r", at \S+:\d+", "", " ".join(str(error).split()))
        raise InputError(f"cannot start ROS: {cause}") from None
    try:
        yield
    finally:
        rclpy.try_shutdown()
