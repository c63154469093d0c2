"""The executable's edges: bad settings, bad messages, signals and stalls."""

import itertools
import json
import math
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

rclpy = pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters, GetParameters
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import LaserScan, NavSatFix

from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.io.maps.map_file import load_map
from loopy_sam_ros.io.text.settings_file import write_calibration
from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.outputs.messages import header
from loopy_sam_ros.ros.process import node_process
from loopy_sam_ros.ros.runtime import ros_context

DEFAULTS = Path(__file__).parents[3] / "config" / "loopy_sam.yaml"


class Robot:
    """Best-effort sensors of a robot that drives at 1 m/s across an empty field."""

    def __init__(self):
        self.node = rclpy.create_node("robot")
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.odom = self.node.create_publisher(Odometry, "odom", qos.sensor(100))
        self.scan = self.node.create_publisher(LaserScan, "scan", qos.sensor(100))
        self.health, self.summary, self.reports = {}, "", 0
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._note_health, 10)

    def _note_health(self, message):
        self.reports += 1
        self.summary = message.status[0].message
        self.health = {entry.key: entry.value for entry in message.status[0].values}

    def wait(self, condition):
        deadline = time.monotonic() + 20
        while not condition():
            assert time.monotonic() < deadline, str(self.health)
            self.executor.spin_once(timeout_sec=0.05)

    def wait_for_node(self):
        self.wait(lambda: self.health and self.odom.get_subscription_count())
        self.wait(self.scan.get_subscription_count)

    def wait_for_report(self):
        assert self.reports < 30, self.health
        count = self.reports
        self.wait(lambda: self.reports > count)

    def send_odometry(self, stamp, x):
        message = Odometry(header=header(stamp, "/wheels"), child_frame_id="base_link")
        message.pose.pose.position.x = x
        self.odom.publish(message)

    def send_scan(self, stamp, increment=0.1):
        message = LaserScan(header=header(stamp, "base_link"), angle_increment=increment)
        message.range_max, message.ranges = 30.0, [math.inf] * 30
        self.scan.publish(message)


@pytest.fixture
def robot():
    with ros_context():
        robot = Robot()
        yield robot
        robot.executor.shutdown()
        robot.node.destroy_node()


@pytest.mark.parametrize(
    ("parameters", "named"),
    [
        ({"range_sigma": -1}, "range_sigma"),
        ({"range_sgima": 0.1}, "did you mean range_sigma"),
        ({"datum": [151.2, -33.9]}, "latitude, then longitude"),
        ({"sensor_mount": []}, "sensor_mount"),
        ({"use_sim_time": "maybe"}, "use_sim_time"),
        ({"scan_topic": "a b"}, "scan_topic"),
        ({"output_directory": f"{__file__}/out"}, "output_directory"),
        ({"mode": "localization"}, "set map_file_name"),
    ],
)
def test_a_bad_parameter_gives_one_line(parameters, named):
    with node_process(parameters, stderr=subprocess.PIPE) as node:
        lines = node.communicate(timeout=30)[1].decode().splitlines()
    assert node.returncode == 1
    # rclpy logs a wrong type for its own parameter as well.
    assert len(lines) == 1 + (named == "use_sim_time"), lines
    assert named in lines[-1]


def test_an_idle_node_describes_its_settings_and_spares_earlier_results(robot, tmp_path):
    (tmp_path / "summary.json").write_text("earlier")
    parameters = {"output_directory": str(tmp_path), "range_sigma": 1, "sensor_mount": [1, 0, 0]}
    write_calibration(tmp_path / "calibration.yaml", {"bearing_sigma": (2e-5, 1e-6)})
    files = ["--params-file", DEFAULTS, "--params-file", tmp_path / "calibration.yaml"]
    with node_process(parameters, files, stderr=subprocess.PIPE) as node:
        robot.wait_for_node()
        getter = robot.node.create_client(GetParameters, "loopy_sam/get_parameters")
        robot.wait(getter.service_is_ready)
        values = getter.call_async(GetParameters.Request(names=["bearing_sigma", "datum"]))
        robot.wait(values.done)
        client = robot.node.create_client(DescribeParameters, "loopy_sam/describe_parameters")
        robot.wait(client.service_is_ready)
        answer = client.call_async(DescribeParameters.Request(names=list(SETTINGS)))
        robot.wait(answer.done)
        node.send_signal(signal.SIGTERM)
        assert b"Traceback" not in node.communicate(timeout=60)[1]
    assert node.returncode == 0
    assert (tmp_path / "summary.json").read_text() == "earlier"
    assert not list(tmp_path.glob("*.loopy"))
    described = {entry.name: entry for entry in answer.result().descriptors}
    assert all(setting.help in described[name].description for name, setting in SETTINGS.items())
    assert described["range_sigma"].type == rclpy.Parameter.Type.DOUBLE.value
    (span,) = described["range_sigma"].floating_point_range
    assert (span.from_value, span.to_value) == SETTINGS["range_sigma"].limits
    assert described["scan_queue_size"].integer_range[0].from_value == 1
    bearing_sigma, datum = values.result().values
    assert (bearing_sigma.double_value, datum.type) == (
        2e-5,
        rclpy.Parameter.Type.DOUBLE_ARRAY.value,
    )


def test_a_listener_with_an_incompatible_qos_is_warned_of(robot):
    with node_process({}, stderr=subprocess.PIPE) as node:
        robot.wait_for_node()
        robot.node.create_subscription(NavSatFix, "fused_fix", print, qos.latched())
        for _ in range(4):
            robot.wait_for_report()
        node.send_signal(signal.SIGTERM)
        assert b"incompatible QoS" in node.communicate(timeout=60)[1]


def test_odometry_and_gps_alone_are_healthy_and_give_a_fused_fix(robot, tmp_path):
    frame, fused, start = LocalFrame(47.0, 8.0), [], float(round(time.time()))
    receiver = robot.node.create_publisher(NavSatFix, "gps/data", qos.sensor(100))
    robot.node.create_subscription(NavSatFix, "fused_fix", fused.append, 200)
    parameters = {"output_directory": str(tmp_path), "datum": [47, 8], "fix_topic": "gps/data"}

    def drive_north(ticks):
        for tick in ticks:
            robot.send_odometry(start + tick / 2, float(tick))
            fix = NavSatFix(header=header(start + tick / 2, ""), altitude=412.0)
            fix.status.status, fix.position_covariance_type = 0, fix.COVARIANCE_TYPE_KNOWN
            fix.position_covariance = 0.04 * np.eye(3).ravel()
            fix.latitude, fix.longitude = frame.to_geodetic(3.0, tick)
            receiver.publish(fix)

    with node_process(parameters | {"gps_mount": [1, 0]}) as node:
        robot.wait_for_node()
        ticks = itertools.count()
        # The robot drives on until every topic has matched.
        while len(fused) < 5 or robot.summary != "mapping":
            drive_north(itertools.islice(ticks, 20))
            robot.wait_for_report()
    assert node.returncode == 0
    assert robot.health["datum"] == "47.00000000, 8.00000000"
    last = fused[-1]
    tick = 2 * (last.header.stamp.sec - start + last.header.stamp.nanosec / 1e9)
    assert frame.to_local(last.latitude, last.longitude) == pytest.approx((3, tick - 1), abs=0.02)
    assert (last.header.frame_id, last.altitude) == ("base_link", 412.0)
    assert 0 < last.position_covariance[0] < 1
    assert (tmp_path / "trajectory.geojson").exists()


def test_bad_messages_are_counted_and_neither_a_stall_nor_ctrl_c_loses_anything(robot, tmp_path):
    with node_process({"output_directory": str(tmp_path)}, stderr=subprocess.PIPE) as node:
        robot.wait_for_node()
        # Best-effort messages are lost until the node has matched too, so these are repeated.
        while "0" in (robot.health["received: scan"], robot.health["received: odom"]):
            robot.send_scan(99.0, increment=math.nan)
            robot.send_odometry(99.0, math.nan)
            robot.wait_for_report()
        robot.wait_for_report()
        bad_scans, bad_odometry = (int(robot.health[f"received: {n}"]) for n in ("scan", "odom"))
        # Frozen while it sends or receives, the node would hold a lock of DDS's shared memory.
        time.sleep(0.33)
        node.send_signal(signal.SIGSTOP)
        os.waitpid(node.pid, os.WUNTRACED)
        for tick in range(81):
            robot.send_odometry(100 + tick / 16, tick / 16)
            if tick % 4 == 2:
                robot.send_scan(100 + tick / 16)
        node.send_signal(signal.SIGCONT)
        robot.wait(lambda: robot.health["received: odom"] == str(bad_odometry + 81))
        deadline = time.monotonic() + 60
        while node.poll() is None and time.monotonic() < deadline:  # an impatient user
            node.send_signal(signal.SIGINT)
            time.sleep(0.01)
        assert b"Traceback" not in node.communicate(timeout=60)[1]
    assert node.returncode == 0
    assert len(load_map(tmp_path / "map.loopy", Config()).mapper.keyframes) == 20
    dropped = json.loads((tmp_path / "summary.json").read_text())["dropped"]
    assert dropped == {"malformed": bad_scans, "odometry_invalid": bad_odometry}
    stamps, x = np.loadtxt(tmp_path / "trajectory.tum", usecols=(0, 1)).T
    np.testing.assert_allclose(stamps, 100.125 + np.arange(20) / 4)
    np.testing.assert_allclose(np.diff(x), 0.25, atol=1e-6)
