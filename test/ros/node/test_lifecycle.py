"""Transitions, services and saved maps. One node serves all, configured anew for each test."""

import math
import os
import resource
import subprocess
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

rclpy = pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from nav_msgs.msg import Path as PathMessage
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from loopy_sam_ros.config import Config
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.io.maps.map_file import load_map
from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.outputs import messages
from loopy_sam_ros.ros.process import node_process
from loopy_sam_ros.ros.runtime import ros_context
from loopy_sam_ros.sim.drive import START_STAMP
from support.robot import ParkRobot, seconds

PLAIN = {"mode": "mapping", "map_file_name": "", "output_directory": "", "odom_topic": ""}


@pytest.fixture(scope="module")
def shared(park_drive, tmp_path_factory, private_network):
    home = tmp_path_factory.mktemp("ros_home")
    arguments = ["-r", "__ns:=/farm/one"]
    with ros_context(), mock.patch.dict(os.environ, ROS_HOME=str(home)):
        robot = ParkRobot(park_drive / "bag", "/farm/one")
        robot.home = home
        with node_process({"autostart": False}, arguments, subprocess.PIPE) as robot.process:
            robot.wait(lambda: robot.health["summary"] == "unconfigured")
            yield robot
            assert robot.change("shutdown")
            assert robot.state() == "finalized"
        robot.close()
    with robot.process.stderr as log:
        assert b"Traceback" not in log.read()
    assert robot.process.returncode == 0


@pytest.fixture
def robot(shared):
    yield shared
    stop(shared)


def start(robot, **settings):
    assert robot.set(**PLAIN | {name: str(value) for name, value in settings.items()}).successful
    robot.heard.clear()
    robot.sent.clear()
    assert robot.change("configure")
    assert robot.change("activate")
    if "odom_topic" not in settings:
        robot.wait_for_match()


def stop(robot):
    robot.change("deactivate")
    robot.change("cleanup")
    assert robot.state() == "unconfigured"
    robot.wait(lambda: not any(p.get_subscription_count() for p in robot.publishers.values()))


def span(path):
    """The first and last second of the drive that a map holds."""
    return load_map(path, Config()).mapper.keyframes.path()[0][[0, -1]] - START_STAMP


def planar(message):
    position, q = message.pose.pose.position, message.pose.pose.orientation
    return position.x, position.y, se2.yaw_of(q.x, q.y, q.z, q.w)


def error(pose, park_drive, origin):
    """Metres from the truth, in a map that began with the pose `origin`."""
    rows = np.loadtxt(park_drive / "truth.tum")
    track = [rows[:, 1], rows[:, 2], np.unwrap(2 * np.arctan2(rows[:, 6], rows[:, 7]))]
    first, last = (
        tuple(np.interp(START_STAMP + seconds(message), rows[:, 0], column) for column in track)
        for message in (origin, pose)
    )
    return math.dist(se2.compose(planar(origin), se2.between(first, last))[:2], planar(pose)[:2])


def test_a_wrong_map_is_a_warning_in_the_diagnostics(robot):
    def mirror(message):
        if hasattr(message, "ranges"):
            message.ranges = message.ranges[::-1]
        return message

    start(robot)
    robot.play(0, 45, edit=mirror)
    # The reports of the first seconds, which have less to go on, are still in the queue.
    robot.wait(lambda: "upside down" in robot.health["warning 1"])
    assert robot.status.level == robot.status.WARN


def test_an_unconfigured_node_refuses_what_it_cannot_do_and_says_why(robot, tmp_path):
    assert not robot.change(number=Transition.TRANSITION_ACTIVATE)
    assert not any(robot.trigger(name)[0] for name in ("save_map", "reset", "pause"))
    assert "mapping or localization" in robot.set(mode="both").reason
    assert not robot.set(range_sigma=-1.0).successful
    (tmp_path / "damaged.loopy").write_bytes(b"not a map")
    for mode, name in [("localization", "missing.loopy"), ("mapping", "damaged.loopy")]:
        assert robot.set(mode=mode, map_file_name=str(tmp_path / name)).successful
        assert not robot.change("configure")
    robot.wait(lambda: "damaged.loopy" in robot.health["summary"])
    assert robot.status.level == robot.status.ERROR
    assert (tmp_path / "damaged.loopy").read_bytes() == b"not a map"
    assert not (tmp_path / "missing.loopy").exists()


def test_odometry_may_come_as_tf_alone_with_slashes_and_a_late_mount(robot, park_drive):
    def with_slashes(message):
        for entry in getattr(message, "transforms", [message]):
            entry.header.frame_id = f"/{entry.header.frame_id}"
            if entry is not message:
                entry.child_frame_id = f"/{entry.child_frame_id}"
        return message

    start(robot, odom_topic="wheels")
    robot.wait(lambda: "is published on /farm/one/odom" in robot.health["summary"])
    assert "waiting for odometry on /farm/one/wheels" in robot.health["summary"]
    robot.play(0, 0.8, ("tf", "scan"), edit=with_slashes)
    robot.play(0.8, 15, ("tf_static", "tf", "scan"), edit=with_slashes)
    assert error(robot.wait_for_pose(14.5), park_drive, robot.heard["pose"][0]) < 0.3
    robot.wait(lambda: robot.health["received: odom by TF"] == str(robot.sent["tf"]))
    robot.wait(lambda: "waiting" not in robot.health["summary"])  # the solver may be behind
    assert float(robot.health["Hz: scan"]) > 0
    robot.wait(lambda: len(robot.heard["pose"]) >= robot.sent["scan"] - 1)

    # With no file named, the map goes to ROS's home.
    for name in ("map.loopy", "map.1.loopy"):
        assert robot.trigger("save_map") == (True, f"Saved the map to {robot.home / name}")
    assert span(robot.home / "map.loopy")[1] > 14


def test_pause_reset_and_a_looping_bag_overwrite_nothing(robot, park_drive, tmp_path):
    (tmp_path / "map.loopy").write_text("yesterday's")
    start(robot, output_directory=tmp_path)
    assert not robot.set(range_sigma=0.1).successful
    assert not robot.trigger("save_map")[0]
    robot.play(0, 6)
    robot.wait_for_pose(5.5)
    assert robot.trigger("pause")[1].startswith("Paused")
    assert robot.trigger("save_map") == (True, f"Saved the map to {tmp_path / 'map.1.loopy'}")
    before = load_map(tmp_path / "map.1.loopy", Config()).landmarks()
    robot.play(6, 10)
    assert error(robot.wait_for_pose(9.5), park_drive, robot.heard["pose"][0]) < 1
    assert robot.trigger("pause") == (True, "Resumed")

    assert str(tmp_path / "map.2.loopy") in robot.trigger("reset")[1]
    after = load_map(tmp_path / "map.1.loopy", Config()).landmarks()
    assert 0 < after.sightings.sum() <= before.sightings.sum() + len(before.ids)
    robot.play(10, 20, ("odom", "scan"))  # the mount is not sent again
    robot.wait_for_pose(19.5)
    robot.play(0, 8, ("odom", "scan"))
    robot.wait_for_pose(7.5)
    stop(robot)
    assert (tmp_path / "map.loopy").read_text() == "yesterday's"
    np.testing.assert_allclose(span(tmp_path / "map.1.loopy"), (0, 10), atol=0.5)
    np.testing.assert_allclose(span(tmp_path / "map.2.loopy"), (10, 20), atol=0.5)
    first, last = span(tmp_path / "map.3.loopy")
    assert first < 4 < 7.5 < last < 8


def test_a_map_is_made_in_two_stretches_then_localized_in_and_continued(
    robot, park_drive, tmp_path
):
    path = tmp_path / "an orchard: é.loopy"
    start(robot, map_file_name=path)
    robot.play(0, 10)
    robot.wait_for_pose(9.5)
    assert robot.change("deactivate")
    assert span(path)[1] > 9.5
    robot.wait(lambda: not robot.publishers["scan"].get_subscription_count())
    assert robot.change("activate")
    robot.wait_for_match()
    robot.play(10, 25)
    robot.wait_for_pose(24.5)
    origin, click = robot.heard["pose"][0], next(p for p in robot.heard["pose"] if seconds(p) > 5)
    stop(robot)
    saved, count = path.read_bytes(), len(load_map(path, Config()).landmarks().ids)

    start(robot, map_file_name=path, mode="localization")
    latched = {"landmarks": PointCloud2, "path": PathMessage, "markers": MarkerArray}
    listeners = [robot.listen(topic, kind, qos.latched()) for topic, kind in latched.items()]
    robot.wait(lambda: all(map(robot.heard.get, latched)) and robot.health["state"] == "searching")
    assert robot.heard["landmarks"][0].width == count > 10
    hint = PoseWithCovarianceStamped(header=messages.header(0.0, "/map"), pose=click.pose)
    hint.pose.pose.position.x += 0.5
    hint.pose.covariance = np.zeros(36)
    robot.publishers["initialpose"].publish(hint)
    robot.publishers["initialpose"].wait_for_all_acked()
    robot.play(5, 5.3)  # too short a drive to find the place without the hint
    robot.wait(lambda: robot.heard["pose"])
    robot.play(5.3, 20)
    assert error(robot.wait_for_pose(19.5), park_drive, origin) < 0.3
    robot.wait(lambda: robot.health["state"] == "localized" and len(robot.heard["markers"]) > 1)
    for topic in ("landmarks", "path"):
        assert len(set(map(repr, robot.heard[topic]))) == 1
    assert robot.trigger("reset")[0]
    robot.wait(lambda: robot.health["state"] == "searching")
    for listener in listeners:
        robot.node.destroy_subscription(listener)
    stop(robot)
    assert path.read_bytes() == saved

    start(robot, map_file_name=path)
    robot.play(10, 40)
    assert error(robot.wait_for_pose(39.5), park_drive, origin) < 0.5
    stop(robot)
    assert len(load_map(path, Config()).landmarks().ids) > count
    assert [entry.name for entry in tmp_path.glob("*.loopy")] == [path.name]


def test_a_full_disk_is_an_error_that_costs_neither_the_map_nor_the_node(robot, tmp_path):
    path = Path(tmp_path, "map.loopy")
    start(robot, map_file_name=path)
    robot.play(0, 5)
    robot.wait_for_pose(4.5)
    assert robot.trigger("save_map")[0]
    # A limit on file size fails a write as a full disk does, and needs no privileges.
    limits = resource.prlimit(robot.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(robot.process.pid, resource.RLIMIT_FSIZE, (path.stat().st_size, limits[1]))
    try:
        robot.play(5, 20)
        robot.wait_for_pose(19.5)
        robot.wait(lambda: str(path) in robot.health["map file health"])
        assert robot.status.level == robot.status.ERROR
        assert not robot.trigger("save_map")[0]
        assert not robot.trigger("reset")[0]
        assert span(path)[1] > 4.5
    finally:
        resource.prlimit(robot.process.pid, resource.RLIMIT_FSIZE, limits)
    robot.wait(lambda: robot.health["map file health"] == "ok")
    np.testing.assert_allclose(span(path), (0, 20), atol=0.5)
