"""The node as RViz and the ros2 tools meet it."""

import struct
import subprocess
import time

import numpy as np
import pytest
import yaml

rclpy = pytest.importorskip("rclpy")

from nav_msgs.msg import Path
from rcl_interfaces.srv import GetParameters, ListParameters, SetParameters
from rclpy.parameter import parameter_dict_from_yaml_file, parameter_value_to_python
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan, PointCloud2
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.inputs.subscriptions import BATCH_PERIOD, PacedGroup
from loopy_sam_ros.ros.node.executor import LeanExecutor
from loopy_sam_ros.ros.outputs.messages import header
from loopy_sam_ros.ros.process import node_process
from loopy_sam_ros.ros.runtime import ros_context
from loopy_sam_ros.ros.stamps import to_time
from loopy_sam_ros.sim.drive import START_STAMP
from support.robot import ParkRobot, seconds


@pytest.fixture
def robot(park_drive):
    with ros_context():
        robot = ParkRobot(park_drive / "bag", "")
        yield robot
        robot.close()


def log_of(node):
    with node.stderr as log:
        text = log.read().decode()
    assert (node.returncode, "Traceback" in text) == (0, False)
    return text


def transforms(robot, child):
    sent = [each for message in robot.heard["/tf"] for each in message.transforms]
    return [each for each in sent if each.child_frame_id == child]


def test_the_view_keeps_up_comes_back_and_an_unsaved_map_is_named(robot, tmp_path):
    (tmp_path / "other.yaml").write_text("slam:\n  ros__parameters:\n    most_passes: 3\n")
    arguments = ["--params-file", tmp_path / "other.yaml"]
    with node_process({"map_update_interval": 2}, arguments, subprocess.PIPE) as node:
        robot.listen("/tf", TFMessage, qos.reliable(100))
        robot.listen("robot_markers", MarkerArray, qos.reliable(1))
        robot.listen("scan_points", PointCloud2, qos.reliable(1))
        robot.wait_for_match()

        def shown():
            latest = robot.heard["robot_markers"][-1:]
            return {marker.ns: marker for message in latest for marker in message.markers}

        robot.wait(lambda: shown() and shown()["warning"].text.startswith("waiting for odometry"))
        robot.play(0, 10)
        robot.wait(lambda: robot.health["steps"] == str(robot.sent["scan"]))
        place = robot.wait_for_pose(9.85).pose.pose.position
        robot.wait(
            lambda: [(p.x, p.y) for p in shown()["path"].points[-1:]] == [(place.x, place.y)]
        )
        robot.wait(lambda: transforms(robot, "loopy_sam_camera"))
        robot.wait(
            lambda: transforms(robot, "loopy_sam_camera")[-1].transform.translation.x == place.x
        )
        assert shown()["state"].text == "mapping"
        scan = np.frombuffer(robot.heard["scan_points"][-1].data, "<f4").reshape(-1, 3)
        gaps = [np.hypot(*(scan[:, :2] - (p.x, p.y)).T).min() for p in shown()["matched"].points]
        assert len(gaps) > 3
        assert max(gaps) < 0.5
        # A volatile subscriber is like a display after Reset: it gets only what is sent anew.
        kinds = {
            "path": Path,
            "landmarks": PointCloud2,
            "overview": PointCloud2,
            "markers": MarkerArray,
        }
        for topic, kind in kinds.items():
            robot.listen(topic, kind, qos.reliable(5))
        robot.wait(lambda: all(len(robot.heard[topic]) >= 2 for topic in kinds))
    log = log_of(node)
    assert "The map is not saved" in log
    assert "other.yaml is not used" in log


def test_no_old_stamp_is_sent_once_the_clock_has_gone_back(robot, tmp_path):
    clock = robot.node.create_publisher(Clock, "/clock", qos.reliable(10))
    with node_process({"use_sim_time": True, "output_directory": str(tmp_path)}):
        robot.listen("/tf", TFMessage, qos.reliable(100))
        robot.wait_for_match()
        while 30 not in map(seconds, robot.heard["/diagnostics"]):  # until /clock has matched
            clock.publish(Clock(clock=to_time(START_STAMP + 30)))
            robot.executor.spin_once(timeout_sec=0.1)
        robot.play(25, 30)
        robot.wait(lambda: transforms(robot, "odom"))
        assert not transforms(robot, "loopy_sam_camera")
        clock.publish(Clock(clock=to_time(START_STAMP)))
        robot.wait(lambda: sum(seconds(each) == 0 for each in robot.heard["/diagnostics"]) > 1)
        robot.heard["/tf"].clear()
        robot.wait(lambda: sum(seconds(each) == 0 for each in robot.heard["/diagnostics"]) > 2)
        robot.play(0, 8)
        robot.wait(lambda: transforms(robot, "odom"))
    assert max(map(seconds, transforms(robot, "odom"))) < 9


def test_no_message_ends_the_node(robot, monkeypatch):
    monkeypatch.setenv("ROS_PYTHON_CHECK_FIELDS", "1")  # the assertions that Humble always makes
    scan = LaserScan(header=header(5.0, "laser"), angle_increment=0.1, range_max=77.0, ranges=[1.0])
    data = serialize_message(scan)
    largest = data.replace(struct.pack("<f", 77.0), struct.pack("<f", np.finfo("f4").max))
    with node_process({}, stderr=subprocess.PIPE) as node:
        robot.wait_for_match()
        while robot.health["received: scan"] in ("", "0"):
            robot.publishers["scan"].publish(largest)
            robot.executor.spin_once(timeout_sec=0.2)
        assert robot.health["dropped: malformed"] == ""
        rng = np.random.default_rng(0)
        for publisher in robot.publishers.values():
            for size in (8, 40, 400):
                publisher.publish(data[:4] + b"\xff" * size)
                publisher.publish(b"\0\0\0\0" + rng.bytes(size))
        robot.wait(lambda: int(robot.health["dropped: malformed"] or 0) >= 20)
    log_of(node)


def test_a_dump_of_the_parameters_loads_back(robot, tmp_path):
    def dump():
        names = robot.call(ListParameters, "list_parameters").result.names
        values = robot.call(GetParameters, "get_parameters", names=names).values
        return dict(zip(names, map(parameter_value_to_python, values), strict=True))

    file = tmp_path / "dump.yaml"
    with node_process({"bearing_sigma": 2e-5}):
        first = dump()
        file.write_text(yaml.safe_dump({"/loopy_sam": {"ros__parameters": first}}))
        parameters = list(parameter_dict_from_yaml_file(str(file)).values())
        results = robot.call(SetParameters, "set_parameters", parameters=parameters).results
        assert [each.reason for each in results if not each.successful] == []
    assert (first["datum"], None in first.values()) == ([], False)
    robot.wait(lambda: not robot.node.count_publishers("pose"))
    with node_process({"map_start_pose": "null"}, ["--params-file", file]):
        robot.wait_for_match()
        assert dump() == first


def test_paced_inputs_wait_while_timers_run(robot):
    group, calls = PacedGroup(), []
    for _ in range(1000):  # as many as a flood of transforms would make
        group.note_batch()
    assert group.due <= time.monotonic() + BATCH_PERIOD
    node, executor = rclpy.create_node("paced"), LeanExecutor(group, None)
    executor.add_node(node)
    node.create_timer(0.001, lambda: calls.append("input"), callback_group=group)
    node.create_timer(0.001, lambda: calls.append("tf"))
    group.due = time.monotonic() + 1000
    for _ in range(20):
        executor.spin_once(0.1)
    assert set(calls) == {"tf"}
    group.due = 0.0
    for _ in range(20):
        executor.spin_once(0.1)
    assert "input" in calls
    executor.shutdown()
    node.destroy_node()
