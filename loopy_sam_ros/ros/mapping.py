"""One mapping run on a node: inputs, solver, outputs and timers, from start to result files."""

from __future__ import annotations

import os
from pathlib import Path

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io.settings_file import setting_lines
from loopy_sam_ros.ros.diagnostics import Diagnostics
from loopy_sam_ros.ros.inputs import SCAN_DEPTH, TOPICS, Inputs
from loopy_sam_ros.ros.outputs import Outputs
from loopy_sam_ros.ros.solver import Solver
from loopy_sam_ros.ros.stamps import ExactStamps

DIAGNOSTICS_PERIOD = 1.0


class Mapping:
    def __init__(self, node: Node, config: Config) -> None:
        self._node = node
        self._config = config
        self._directory = _prepare_directory(config.output_directory)
        stamps = ExactStamps(config.scan_queue_size + SCAN_DEPTH)
        self._outputs = Outputs(node, config, stamps)
        self._solver = Solver(config, self._outputs, node.get_logger())
        self._inputs = Inputs(node, config, self._solver.inbox, stamps)
        self._diagnostics = Diagnostics(node, config, self._inputs, self._solver, self._outputs)

    def start(self) -> None:
        # Timers on simulated time would stop without /clock, and race in a fast replay.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._node.create_timer(DIAGNOSTICS_PERIOD, self._diagnostics.publish, clock=steady)
        if self._outputs.publishes_tf:
            period = self._config.transform_publish_period
            self._node.create_timer(period, self._publish_transform, clock=steady)
        self._solver.start()
        self._node.get_logger().info(f"Listening on {', '.join(map(self._inputs.topic, TOPICS))}")

    def stop(self) -> None:
        """Solve what has arrived, and write the result files if they were asked for."""
        self._inputs.drain()
        self._solver.stop()
        if found := setting_lines(self._solver.calibration()):
            lines = ["Self-calibration found these settings:", *found]
            self._node.get_logger().info("\n    ".join(lines))
        if self._directory is None:
            return
        if self._solver.write_results(self._directory, self._inputs.dropped):
            self._node.get_logger().info(f"Wrote the results to {self._directory}")
        else:
            self._node.get_logger().warning(f"No estimate, so nothing written to {self._directory}")

    def _publish_transform(self) -> None:
        progress = self._solver.progress
        if progress.step is None:
            return
        now = self._node.get_clock().now().nanoseconds / 1e9
        # A coarse or missing /clock lags behind the data.
        stamp = max(now, progress.step.stamp) + self._config.transform_tolerance
        self._outputs.publish_transform(progress.step, progress.odom_frame, stamp)


def _prepare_directory(name: str) -> Path | None:
    """Fail now, not after the drive."""
    if not name:
        return None
    directory = Path(name).expanduser().absolute()
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = error.strerror
    else:
        if os.access(directory, os.W_OK | os.X_OK):
            return directory
        cause = "Permission denied"
    raise InputError(f"setting output_directory is {name!r}: {cause}; use a writable directory")
