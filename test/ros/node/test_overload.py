"""A node that is fed faster than it solves. It runs in this process, so its solver can be held."""

import math
import threading
import time

import numpy as np
import pytest

rclpy = pytest.importorskip("rclpy")

from tf2_msgs.msg import TFMessage

from loopy_sam_ros.config import Config
from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.inputs.subscriptions import PacedGroup
from loopy_sam_ros.ros.node.session import Session
from loopy_sam_ros.ros.runtime import ros_context
from loopy_sam_ros.sim.drive import START_STAMP
from support.robot import ParkRobot, seconds

QUEUE = 5


def test_it_drops_and_counts_scans_and_keeps_the_odometry_and_tf(park_drive):
    with ros_context():
        robot = ParkRobot(park_drive / "bag", "/busy")
        robot.listen("/tf", TFMessage, qos.reliable(1000))
        node = rclpy.create_node("loopy_sam", namespace="/busy")
        robot.executor.add_node(node)
        session = Session(node, Config(scan_queue_size=QUEUE), PacedGroup())
        inputs, slam_thread, release = session.inputs, session.slam_thread, threading.Event()

        def feed(start, end):
            robot.play(start, end, rate=1000)
            robot.wait(lambda: all(inputs.received[n] == robot.sent[n] for n in ("odom", "scan")))

        try:
            session.activate()
            robot.wait_for_match()
            feed(0, 0.4)
            robot.wait_for_pose(0.1)
            slam_thread.flush().result()
            scans_solved = robot.sent["scan"]
            slam_thread.inbox.put([release.wait])
            for second in np.arange(0.4, 10):
                feed(second, second + 1)
                assert slam_thread.inbox.waiting_scans == QUEUE
            assert len(slam_thread.inbox) <= QUEUE + robot.sent["odom"] + robot.sent["tf_static"]
            now = time.time() - START_STAMP
            robot.wait(
                lambda: any(seconds(m.transforms[0]) > now + 0.3 for m in robot.heard["/tf"])
            )
            release.set()
            pose = robot.wait_for_pose(10.1).pose.pose.position
        finally:
            release.set()
            session.close()
            robot.close()
            node.destroy_node()
    assert slam_thread.dropped() == {"queue_full": robot.sent["scan"] - scans_solved - QUEUE}
    truth = np.loadtxt(park_drive / "truth.tum")
    driven = truth[np.searchsorted(truth[:, 0], truth[0, 0] + 10.2), 1:3] - truth[0, 1:3]
    assert math.hypot(pose.x, pose.y) == pytest.approx(math.hypot(*driven), abs=0.6)
    # Poses go on through the stretch whose scans were dropped.
    assert np.diff([seconds(message) for message in robot.heard["pose"]]).max() < 0.25
