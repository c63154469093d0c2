"""The topics, services, fields and diagnostic keys of every release, on the running node."""

import pytest

pytest.importorskip("rclpy")

from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.process import node_process
from loopy_sam_ros.ros.runtime import ros_context
from support import surface
from support.robot import ParkRobot


def graph_lines(node):
    lines = set()
    for verb in ("publisher", "subscriber", "service"):
        listed = getattr(node, f"get_{verb}_names_and_types_by_node")("loopy_sam", "/r1")
        lines |= {f"{verb} {name} {types[0]}" for name, types in listed}
    for role in ("publishers", "subscriptions"):
        for name, _ in node.get_topic_names_and_types():
            for end in getattr(node, f"get_{role}_info_by_topic")(name):
                if end.node_name == "loopy_sam":
                    profile = end.qos_profile
                    lines.add(f"{role} {name} {profile.reliability.name} {profile.durability.name}")
    # These are rclpy's own, and differ between distributions.
    return {line for line in lines if "rosout" not in line and "type_description" not in line}


def node_lines(bag, is_complete):
    with ros_context(), node_process({}, ["-r", "__ns:=/r1"]):
        robot = ParkRobot(bag, "r1")
        try:
            robot.listen("landmarks", PointCloud2, qos.latched())
            robot.listen("markers", MarkerArray, qos.latched())
            robot.wait_for_match()
            robot.play(0, 5)
            robot.wait(lambda: robot.heard["landmarks"] and robot.heard["markers"])
            robot.wait(lambda: robot.health["steps"] and is_complete(graph_lines(robot.node)))
            fields = robot.heard["landmarks"][-1].fields
            return {
                *graph_lines(robot.node),
                *(f"landmarks field {f.name} of type {f.datatype} at {f.offset}" for f in fields),
                *(f"marker namespace {each.ns}" for each in robot.heard["markers"][-1].markers),
                *(f"diagnostic key {entry.key}" for entry in robot.status.values),
                f"diagnostic name {robot.status.name}",
            }
        finally:
            robot.close()


def test_the_node_offers_all_that_was_released(park_drive):
    promised = surface.released("node")
    discovered = {line for line in promised if line.startswith(("pub", "sub", "service"))}
    assert promised - node_lines(park_drive / "bag", discovered.issubset) == set()
