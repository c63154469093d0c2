"""What a configured node consists of: inputs, solver and outputs, from start to result files."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rosgraph_msgs.msg import Clock as ClockMessage

from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.frontend.sensors.registry import sensor_kinds
from loopy_sam_ros.io.text.settings_file import setting_lines
from loopy_sam_ros.ros.inputs.subscriptions import (
    SCAN_DEPTH,
    PacedGroup,
    Subscriptions,
    check_topic_names,
    take_all,
)
from loopy_sam_ros.ros.node.map_store import MapStore
from loopy_sam_ros.ros.node.slam_thread import SlamThread
from loopy_sam_ros.ros.outputs import live_view
from loopy_sam_ros.ros.outputs.publishers import Publishers
from loopy_sam_ros.ros.outputs.transforms import Transforms
from loopy_sam_ros.ros.stamps import ExactStamps

if TYPE_CHECKING:
    from loopy_sam_ros.ros.fleet.presence import Presence


def steady_timer(node: Node, period: float, callback: Any) -> Any:
    """Timers on simulated time would stop without /clock, and race in a fast replay."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


class Session:
    def __init__(self, node: Node, config: Config, group: PacedGroup) -> None:
        self.config = config
        self.is_active = False
        self._node = node
        self.problem = ""  # as /diagnostics last gave it
        self._timers: list[Any] = []
        check_topic_names(node, config)
        self._directory = _prepare_directory(config.output_directory)
        maps = MapStore(config, self._directory)
        stamps = ExactStamps(config.scan_queue_size + SCAN_DEPTH)
        self.fleet: Presence | None = None
        if config.fleet:
            from loopy_sam_ros.ros.fleet import presence  # it brings scipy

            self.fleet = presence.Presence(node, config)
        self.outputs = Publishers(node, config, stamps)
        try:
            member = self.fleet.member if self.fleet else None
            self.slam_thread = SlamThread(config, maps, self.outputs, node.get_logger(), member)
        except BaseException:
            self.outputs.close()
            raise
        self.inputs = Subscriptions(node, config, self.slam_thread, stamps, group)
        self._publishes_tf = config.publish_tf and config.transform_publish_period > 0
        self._transforms: Transforms | None = None
        if self._publishes_tf or config.publish_odom_tf:
            self._transforms = Transforms(node, config)
            if config.publish_odom_tf:
                self.slam_thread.on_odometry = self._transforms.publish_odometry
        self.slam_thread.start()
        if maps.path is not None:
            is_new = self.slam_thread.status.state == "mapping"
            verb = "Localizing in" if config.mode == "localization" else "Continuing"
            node.get_logger().info(f"{'Keeping the map in' if is_new else verb} {maps.path}")

    def activate(self) -> None:
        self.is_active = True
        self.slam_thread.show_map()
        self.inputs.open()
        self._timers = [steady_timer(self._node, live_view.PERIOD, self._publish_view)]
        if self._publishes_tf:
            period = self.config.transform_publish_period
            self._timers.append(steady_timer(self._node, period, self._publish_transform))
        if fleet := self.fleet:
            fleet.open()
            self._timers.append(
                steady_timer(
                    self._node, fleet.period, lambda: fleet.update(self.outputs.view.factor)
                )
            )
        topics = ", ".join(self.inputs.topic(kind.topic) for kind in sensor_kinds())
        self._node.get_logger().info(f"Listening on {topics}")

    def deactivate(self) -> None:
        """Solve and save what has arrived. Nothing is published afterwards."""
        self._stop_listening()
        self.slam_thread.flush().result()

    def close(self) -> None:
        """Solve what has arrived, save the map, and write the result files if asked to."""
        self._stop_listening()
        self.slam_thread.stop()
        self.outputs.close()
        if self._transforms is not None:
            self._transforms.close()
        logger = self._node.get_logger()
        for text in self.slam_thread.status.warnings:
            logger.warning(text)
        if found := setting_lines(self.slam_thread.calibration()):
            logger.info("\n    ".join(["Self-calibration found these settings:", *found]))
        try:
            if self.slam_thread.close_map():
                logger.info(f"Saved the map to {self.slam_thread.maps.path}")
            elif self.slam_thread.has_unsaved_map:
                logger.warning(
                    "The map is not saved; to keep the next one, set map_file_name or "
                    "output_directory, or call ~/save_map before Ctrl-C"
                )
        finally:  # the results may be on another disk
            self._write_results()

    def _stop_listening(self) -> None:
        self.is_active = False
        self.inputs.close()
        while self._timers:
            self._node.destroy_timer(self._timers.pop())
        if self.fleet:
            self.fleet.close()

    def _write_results(self) -> None:
        if self._directory is None:
            return
        if self.slam_thread.write_results(self._directory, self.inputs.dropped):
            self._node.get_logger().info(f"Wrote the results to {self._directory}")
        else:
            self._node.get_logger().warning(f"No estimate, so nothing written to {self._directory}")

    def _publish_view(self) -> None:
        state = "paused" if self.slam_thread.paused else str(self.slam_thread.status.state)
        self.outputs.view.publish(state, self.problem)
        self.outputs.repeat()
        if self.slam_thread.status.ignores_clouds:
            self.inputs.stop_clouds()
        self.inputs.match_clouds()

    def _publish_transform(self) -> None:
        if (latest := self.slam_thread.latest) is None or self._transforms is None:
            return
        # Timers run before subscriptions, so a jump of the clock may still be waiting.
        for subscription in self._node.subscriptions:
            if subscription.msg_type is ClockMessage:
                take_all(subscription)
        self._transforms.publish(*latest, with_camera=self.outputs.view.is_watched)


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
