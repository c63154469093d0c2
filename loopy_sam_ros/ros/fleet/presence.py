"""All that a node in a fleet does on the executor's thread."""

from __future__ import annotations

from rclpy.node import Node

from loopy_sam_ros.config import Config
from loopy_sam_ros.fleet.network.member import Member
from loopy_sam_ros.frontend.sensors.frames import frame_name
from loopy_sam_ros.ros.fleet import link, view


class Presence:
    period = link.PERIOD

    def __init__(self, node: Node, config: Config) -> None:
        self._node, self._frame = node, frame_name(config.map_frame)
        self.member = Member(link.robot_name(node, config))
        self._open: tuple[link.FleetLink, view.FleetView] | None = None

    def open(self) -> None:
        node, member = self._node, self.member
        self._open = link.FleetLink(node, member), view.FleetView(node, member, self._frame)
        node.get_logger().info(f"Looking for other robots on {link.BEACONS}, as {member.name}")

    def close(self) -> None:
        if self._open:
            self._open[0].close()
            self._node.destroy_publisher(self._open[1].publisher)
        self._open = None

    def update(self, ellipse_factor: int) -> None:
        if self._open:
            self._open[0].exchange()
            self._open[1].publish(ellipse_factor)

    def values(self) -> dict[str, object]:
        return view.status_values(self.member)
