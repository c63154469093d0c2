"""The simulated park, played by one process to the node in another, and watched from a third."""

import json
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

rclpy = pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path as PathMessage
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import NavSatFix, PointCloud2
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from loopy_sam_ros.cli.main import main
from loopy_sam_ros.config import Config
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.io.bags.reader import Bag
from loopy_sam_ros.readings import Odometry, Scan
from loopy_sam_ros.ros import qos
from loopy_sam_ros.ros.process import node_process
from loopy_sam_ros.ros.runtime import ros_context

RVIZ = yaml.safe_load((Path(__file__).parents[3] / "rviz" / "loopy_sam.rviz").read_text())
DISPLAYS = [entry for entry in RVIZ["Visualization Manager"]["Displays"] if "Topic" in entry]
DISPLAYS = [entry for entry in DISPLAYS if entry["Topic"]["Value"] != "scan"]  # not the node's
DISPLAY_TYPES = {
    "rviz_default_plugins/Map": "nav_msgs/msg/OccupancyGrid",
    "rviz_default_plugins/Path": "nav_msgs/msg/Path",
    "rviz_default_plugins/MarkerArray": "visualization_msgs/msg/MarkerArray",
    "rviz_default_plugins/PointCloud2": "sensor_msgs/msg/PointCloud2",
    "rviz_default_plugins/PoseWithCovariance": "geometry_msgs/msg/PoseWithCovarianceStamped",
}


def seconds(message):
    return message.header.stamp.sec + message.header.stamp.nanosec / 1e9


def planar(position, q):
    return (position.x, position.y, se2.yaw_of(q.x, q.y, q.z, q.w))


@pytest.fixture(scope="module")
def run(park_drive, tmp_path_factory):
    out = tmp_path_factory.mktemp("live: #1 é")
    with Bag(park_drive / "bag") as bag:
        readings = list(bag.readings(Config()))
    scans = [reading for reading in readings if isinstance(reading, Scan)]
    heard = defaultdict(list)
    arguments = ["-r", "__ns:=/robot", "-r", "odom:=/odom", "-r", "scan:=/scan"]
    parameters = {"use_sim_time": True, "output_directory": str(out), "map_update_interval": 1}
    # Keeping up is for benchmarks/live_replay.py to judge; here a busy machine may finish late.
    parameters["scan_queue_size"] = len(scans)
    log = tmp_path_factory.mktemp("log") / "stderr"
    with (
        log.open("w") as file,
        ros_context(),
        node_process(parameters, arguments, file.fileno()) as node,
    ):
        watcher = rclpy.create_node("watcher", namespace="robot")
        executor = SingleThreadedExecutor()
        executor.add_node(watcher)

        def listen(topic, message_type, profile):
            return watcher.create_subscription(message_type, topic, heard[topic].append, profile)

        def spin_until(condition):
            deadline = time.monotonic() + 90
            while not condition():
                assert node.poll() is None
                assert time.monotonic() < deadline
                executor.spin_once(timeout_sec=0.05)

        listen("pose", PoseWithCovarianceStamped, qos.reliable(5000))
        listen("fused_fix", NavSatFix, qos.reliable(10))
        listen("path", PathMessage, qos.latched())
        listen("/tf", TFMessage, qos.reliable(100))
        listen("/diagnostics", DiagnosticArray, qos.reliable(100))
        spin_until(lambda: len(heard["/diagnostics"]) >= 2)
        early_tf = list(heard["/tf"])

        play = [sys.executable, "-m", "loopy_sam_ros.cli", "play", str(park_drive / "bag")]
        start = time.monotonic()
        with subprocess.Popen([*play, "--rate", "20"]) as player:
            spin_until(lambda: player.poll() is not None)
        assert player.returncode == 0
        spin_until(lambda: heard["pose"] and seconds(heard["pose"][-1]) >= scans[-1].stamp)
        reports = len(heard["/diagnostics"])
        spin_until(lambda: len(heard["/diagnostics"]) >= reports + 2)
        spin_until(lambda: seconds(heard["path"][-1]) >= seconds(heard["pose"][-1]) - 1e-6)
        elapsed = time.monotonic() - start

        # These come after the last update, so they depend on latching.
        listen("markers", MarkerArray, qos.latched())
        listen("landmarks", PointCloud2, qos.latched())
        spin_until(lambda: heard["markers"] and heard["landmarks"])
        topics = [display["Topic"]["Value"] for display in DISPLAYS]
        offers = {topic: watcher.get_publishers_info_by_topic(topic) for topic in topics}
        executor.shutdown()
        watcher.destroy_node()
    assert node.returncode == 0
    odometry = [reading for reading in readings if isinstance(reading, Odometry)]
    return SimpleNamespace(
        out=out,
        log=log.read_text(),
        heard=heard,
        early_tf=early_tf,
        offers=offers,
        scans=scans,
        odometry=odometry,
        elapsed=elapsed,
    )


def test_every_scan_gives_a_pose_on_its_stamp(run):
    assert [seconds(pose) for pose in run.heard["pose"]] == [scan.stamp for scan in run.scans]
    last = run.heard["pose"][-1]
    assert last.header.frame_id == "map"
    assert (last.pose.covariance[[0, 7, 35]] > 0).all()


def test_the_map_equals_the_offline_run(run, park_drive, tmp_path):
    command = ["run", str(park_drive / "bag"), "--out", str(tmp_path), "--no-gps", "--no-report"]
    assert main(command) == 0
    assert not json.loads((run.out / "summary.json").read_text())["dropped"]
    for name, layout in [
        ("trajectory.tum", {}),
        ("landmarks.csv", {"delimiter": ",", "skiprows": 1}),
    ]:
        live, offline = (np.loadtxt(out / name, **layout) for out in (run.out, tmp_path))
        np.testing.assert_allclose(live, offline, rtol=0, atol=1e-5)


def test_the_calibration_is_logged_at_shutdown_and_nothing_is_georeferenced(run):
    saved = (run.out / "calibration.yaml").read_text().partition("ros__parameters:")[2]
    assert "odom_distance_scale: " in saved
    assert saved in run.log
    assert not run.heard["fused_fix"]


def test_tf_waits_for_an_estimate_then_joins_odometry_to_the_pose(run):
    assert not run.early_tf
    sent = [t for m in run.heard["/tf"] for t in m.transforms if t.header.frame_id == "map"]
    assert {transform.child_frame_id for transform in sent} == {"odom"}
    assert (np.diff([seconds(transform) for transform in sent]) >= 0).all()
    pose, transform = run.heard["pose"][-1], sent[-1].transform
    assert seconds(pose) < seconds(sent[-1]) < seconds(pose) + 2
    stamps, *columns = np.array([(o.stamp, o.x, o.y, o.yaw) for o in run.odometry]).T
    odom_from_base = tuple(np.interp(seconds(pose), stamps, column) for column in columns)
    joined = se2.compose(planar(transform.translation, transform.rotation), odom_from_base)
    expected = planar(pose.pose.pose.position, pose.pose.pose.orientation)
    np.testing.assert_allclose(joined, expected, atol=1e-3)


def test_the_path_is_throttled_and_follows_the_truth(run, park_drive):
    assert 2 <= len(run.heard["path"]) <= run.elapsed + 1
    poses = run.heard["path"][-1].poses
    path = np.array([(pose.pose.position.x, pose.pose.position.y) for pose in poses])
    truth, stamps = np.loadtxt(park_drive / "truth.tum"), [seconds(pose) for pose in poses]
    true = np.column_stack([np.interp(stamps, truth[:, 0], truth[:, i]) for i in (1, 2)])
    assert len(path) > 100
    assert np.abs(se2.transform_points(se2.fit_rigid(path, true), path) - true).max() < 0.5


def test_late_subscribers_get_every_landmark_and_its_markers(run):
    count = run.heard["landmarks"][-1].width
    assert count == json.loads((run.out / "summary.json").read_text())["landmarks"] > 20
    points = defaultdict(int)
    for marker in run.heard["markers"][-1].markers:
        assert (
            marker.header.frame_id == RVIZ["Visualization Manager"]["Global Options"]["Fixed Frame"]
        )
        points[marker.ns] += len(marker.points) + (marker.type == marker.CYLINDER)
    assert points["trunks"] == count
    assert points["landmark_ellipses"] == count * points["pose_ellipse"] > 0
    assert min(points["sightings"], points["path"], points["loop_closures"]) > 0


def test_diagnostics_go_from_waiting_to_mapping(run):
    statuses = [message.status[0] for message in run.heard["/diagnostics"]]
    assert statuses[0].message.startswith("waiting for odometry on /odom or as TF")
    assert any(status.level == status.OK for status in statuses)
    values = {entry.key: entry.value for entry in statuses[-1].values}
    assert values["dropped"] == "0"
    assert values["received: scan"] == str(len(run.scans))
    assert values["received: odom"] == str(len(run.odometry))


@pytest.mark.parametrize("display", DISPLAYS, ids=lambda display: display["Name"])
def test_each_rviz_display_matches_a_publisher(run, display):
    topic = display["Topic"]
    assert not topic["Value"].startswith("/")
    if topic["Value"] == "fleet_markers":  # only in a fleet, whose own test subscribes so
        assert not run.offers["fleet_markers"]
        return
    (offer,) = run.offers[topic["Value"]]
    assert offer.topic_type == DISPLAY_TYPES[display["Class"]]
    for policy in ("Reliability", "Durability"):
        offered = getattr(offer.qos_profile, policy.lower()).name
        assert offered == topic[f"{policy} Policy"].upper().replace(" ", "_")
