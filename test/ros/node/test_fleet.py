"""Two node processes find each other over DDS, beside a peer that sends rubbish."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack
from itertools import takewhile

import numpy as np
import pytest

rclpy = pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.serialization import deserialize_message, serialize_message
from rclpy.validate_full_topic_name import validate_full_topic_name
from std_msgs.msg import UInt8MultiArray
from visualization_msgs.msg import Marker, MarkerArray

from loopy_sam_ros.geometry import se2
from loopy_sam_ros.io.bags.writer import write_bag
from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.fleet.link import BEACONS, map_topic, unwrapped, wrapped
from loopy_sam_ros.ros.process import node_process
from loopy_sam_ros.ros.runtime import ros_context
from loopy_sam_ros.sim.drive import START_STAMP
from loopy_sam_ros.sim.fleet.grounds import NAMES, all_readings, forest_tours


@pytest.mark.parametrize("name", ["ash", "1", "robot-1", "a/b", "björk 2", "__", "{node}", "~"])
def test_any_name_gives_a_valid_topic(name):
    assert validate_full_topic_name(map_topic(name))
    assert map_topic(name).count("/") == 3


@pytest.mark.parametrize("data", [b"", b"a", b"abcd", bytes(range(250))])
def test_bytes_travel_as_a_standard_message(data):
    assert bytes(deserialize_message(wrapped(data), UInt8MultiArray).data) == data
    assert unwrapped(serialize_message(UInt8MultiArray(data=data))) == data


class Watcher:
    def __init__(self):
        self.node, self.executor = rclpy.create_node("watcher"), SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.health, self.markers = {}, {}
        self.junk = self.node.create_publisher(UInt8MultiArray, BEACONS, qos.sensor(5))
        listen = self.node.create_subscription
        listen(DiagnosticArray, "/diagnostics", self._note_health, 10)
        listen(MarkerArray, "/ash/fleet_markers", self._note_markers, 1)

    def _note_health(self, message):
        if message.status[0].name.startswith("birch"):
            self.health = {entry.key: entry.value for entry in message.status[0].values}

    def _note_markers(self, message):
        self.markers = {each.ns: each for each in message.markers if each.action == Marker.ADD}

    def wait(self, condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline, str(self.health)
            self.executor.spin_once(timeout_sec=0.05)

    def has_counted_junk(self):
        for size in (40, 20_000):
            self.junk.publish(wrapped(bytes(size)))
        time.sleep(0.05)
        return self.health.keys() >= {"dropped: fleet_malformed", "dropped: fleet_too_large"}


def test_two_nodes_agree_on_a_frame_and_show_each_other(tmp_path):
    tours = forest_tours(1, np.array([[0.0, 0.0], [12.0, 0.0]]), radius=8.0, laps=1.0)
    readings = takewhile(lambda each: each.stamp < START_STAMP + 18, all_readings(tours))
    write_bag(tmp_path / "bag", readings, keeps_topics=True)
    with ros_context(), ExitStack() as stack:
        watcher = Watcher()
        for name in NAMES[:2]:
            settings = {
                "use_sim_time": True,
                "fleet": True,
                "output_directory": str(tmp_path / name),
            }
            stack.enter_context(node_process(settings, ["-r", f"__ns:=/{name}"]))
        watcher.wait(lambda: all(watcher.node.count_subscribers(f"/{n}/scan") for n in NAMES[:2]))
        play = [sys.executable, "-m", "loopy_sam_ros.cli", "play", tmp_path / "bag", "--rate", "2"]
        with subprocess.Popen(play) as player:
            watcher.wait(watcher.has_counted_junk)
            watcher.wait(lambda: player.poll() is not None)
        watcher.wait(lambda: watcher.health.get("fleet: robots in this frame") == "2")
        watcher.markers = {}
        watcher.wait(lambda: "names" in watcher.markers)
        watcher.executor.shutdown()
    first, path = (np.loadtxt(tmp_path / name / "trajectory.tum") for name in NAMES[:2])
    leader = tours[int(path[0, 0] < first[0, 0])]  # either may have missed the first scans
    start = np.array(se2.between(leader.start, tours[1].start))
    truth = se2.compose_all(start, tours[1].drive.route.at(path[:, 0] - START_STAMP))
    np.testing.assert_allclose(path[:, 1:3], truth[:, :2], atol=0.1)
    label = watcher.markers["names"]
    assert label.text == "birch"
    place = label.pose.position
    assert np.hypot(*(truth[:, :2] - (place.x, place.y)).T).min() < 0.2
    assert watcher.health["robot: ash"].startswith("shares")
    summary = json.loads((tmp_path / "birch" / "summary.json").read_text())
    assert summary["dropped"]["fleet_malformed"]
    assert "internal_error" not in summary["dropped"]
