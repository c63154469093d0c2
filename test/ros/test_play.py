import subprocess
import sys
import time

import pytest
from rosbags.rosbag1 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

rclpy = pytest.importorskip("rclpy")

from geometry_msgs.msg import PointStamped
from rclpy.executors import SingleThreadedExecutor
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from loopy_sam_ros.cli.main import main
from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.runtime import ros_context


def write_ros1_bag(path):
    store = get_typestore(Stores.ROS1_NOETIC)
    definition = "geometry_msgs/TransformStamped[] transforms"
    store.register(get_types_from_msg(definition, "tf2_msgs/msg/TFMessage"))

    def new(name, *fields):
        return store.types[name.replace("/", "/msg/")](*fields)

    def header(second):
        return new("std_msgs/Header", 7, new("builtin_interfaces/Time", second, 0), "base")

    with Writer(path) as writer:
        points = writer.add_connection("/point", "geometry_msgs/msg/PointStamped", typestore=store)
        mounts = writer.add_connection("/tf_static", "tf2_msgs/msg/TFMessage", typestore=store)
        for second in range(1, 501):
            point = new("geometry_msgs/Point", float(second), 0.0, 0.0)
            message = new("geometry_msgs/PointStamped", header(second), point)
            writer.write(points, second * 10**9, store.serialize_ros1(message, points.msgtype))
        for child in ("laser", "gps"):
            offset = new("geometry_msgs/Vector3", 1.0, 0.0, 0.0)
            turn = new("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0)
            motion = new("geometry_msgs/Transform", offset, turn)
            stamped = new("geometry_msgs/TransformStamped", header(0), child, motion)
            data = store.serialize_ros1(new("tf2_msgs/TFMessage", [stamped]), mounts.msgtype)
            writer.write(mounts, 501 * 10**9, data)


def test_a_ros1_bag_waits_for_its_subscriber_and_latches_static_tf(tmp_path):
    write_ros1_bag(tmp_path / "old.bag")
    command = [sys.executable, "-m", "loopy_sam_ros.cli", "play", str(tmp_path / "old.bag")]
    points, ticks, mounts = [], [], []
    with ros_context(), subprocess.Popen([*command, "--rate", "400", "--loop"]) as player:
        node = rclpy.create_node("listener")
        executor = SingleThreadedExecutor()
        executor.add_node(node)

        def spin_until(condition):
            deadline = time.monotonic() + 60
            while not condition():
                assert time.monotonic() < deadline
                executor.spin_once(timeout_sec=0.05)

        try:
            spin_until(lambda: node.count_publishers("/point"))
            time.sleep(1.0)
            node.create_subscription(Clock, "/clock", ticks.append, qos.reliable(1000))
            node.create_subscription(PointStamped, "/point", points.append, qos.reliable(1000))
            spin_until(lambda: points)
            node.create_subscription(TFMessage, "/tf_static", mounts.append, qos.latched(10))
            spin_until(lambda: len(points) > 500 and len(mounts) >= 4)
        finally:
            player.terminate()
            executor.shutdown()
            node.destroy_node()
    assert [message.point.x for message in points[:501]] == [*range(1, 501), 1]
    assert points[0].header.frame_id == "base"
    assert [message.transforms[0].child_frame_id for message in mounts[:2]] == ["laser", "gps"]
    assert ticks[0].clock.sec == 1
    assert len(ticks) < len(points)


@pytest.mark.parametrize(
    ("options", "named"), [([], "nowhere"), (["--rate", "0"], "--rate"), (["--wait=nan"], "--wait")]
)
def test_bad_arguments_give_one_line(options, named, capsys):
    assert main(["play", "nowhere", *options]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert named in line
