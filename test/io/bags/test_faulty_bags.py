"""Faults that live in a bag's messages, topics and clocks."""

import math
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore

from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io.bags.reader import Bag
from loopy_sam_ros.io.bags.writer import write_bag
from loopy_sam_ros.readings import Detections, Fix, Odometry, Transform
from loopy_sam_ros.sim import faults
from support.runs import run

STORE = get_typestore(Stores.ROS2_HUMBLE)
STAMPS = (1.7e9 + np.arange(80) / 8).tolist()
MOUNT = Transform(STAMPS[0], "base", "eye", (1.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0), static=True)
READINGS = [MOUNT]
for i, stamp in enumerate(STAMPS):
    READINGS.append(Odometry(stamp, i / 8, 0.0, 0.0, "odom", "base"))
    READINGS.append(Detections(stamp, np.array([[11 - i / 8, 2.0]]), np.array([7]), frame="eye"))


def edit(path, statement, change=None):
    with closing(sqlite3.connect(path / "bag.db3")) as database, database:
        database.create_function("changed", 1, change)
        database.execute(statement)


def rewrite(path, topic, kind, change):
    def changed(data):
        change(message := STORE.deserialize_cdr(data, kind))
        return bytes(STORE.serialize_cdr(message, kind))

    chosen = f"topic_id = (SELECT id FROM topics WHERE name = '{topic}')"
    edit(path, f"UPDATE messages SET data = changed(data) WHERE {chosen}", changed)


@pytest.fixture
def path(tmp_path):
    write_bag(tmp_path / "bag", READINGS)
    return tmp_path / "bag"


def mapped(path, **settings):
    """Asserts the one right map, and returns the run and the notes."""
    config = Config(**settings)
    with Bag(path) as bag:
        result = run(bag.readings(config), config)
    np.testing.assert_allclose(result.slam.landmarks().positions, [[12, 2]], atol=1e-4)
    assert result.poses[-1] == pytest.approx([79 / 8, 0, 0], abs=1e-4)
    return result, " ".join([*bag.notes, *result.slam.notes])


@pytest.mark.parametrize("value", [0.0, math.nan, 1e308, -1.0])
def test_any_odometry_covariance(path, value):
    def spoil(message):
        message.pose.covariance = message.twist.covariance = np.full(36, value)

    rewrite(path, "/odom", "nav_msgs/msg/Odometry", spoil)
    assert not mapped(path)[0].slam.dropped


@pytest.mark.parametrize(
    ("fields", "dropped"),
    [
        ({"has_fix": False}, {"fix_no_position": 1}),
        ({"latitude": math.nan}, {"fix_invalid": 1}),
        ({"latitude": 0.0, "longitude": 0.0}, {"fix_no_position": 1}),
        ({"covariance": np.eye(2) * 1e308}, {"fix_no_position": 1}),
        ({"covariance": np.zeros((2, 2))}, {}),
        ({"covariance": np.full((2, 2), math.nan)}, {}),
        ({"altitude": math.nan}, {}),
    ],
)
def test_a_bad_fix(tmp_path, fields, dropped):
    write_bag(tmp_path / "bag", [*READINGS, replace(Fix(STAMPS[9], 47.0, 8.0), **fields)])
    assert mapped(tmp_path / "bag")[0].slam.dropped == dropped


def test_all_stamps_far_from_the_bags_clock(path):
    edit(path, "UPDATE messages SET timestamp = timestamp - 1600000000000000000")
    result, notes = mapped(path)
    assert (result.stamps.tolist(), notes) == (STAMPS, "")


@pytest.mark.parametrize(("seconds", "told"), [(18, "18.0 s ahead"), (-1699999000, "behind")])
def test_a_sensor_on_another_clock(path, seconds, told):
    def shift(message):
        message.header.stamp.sec += seconds

    rewrite(path, "/detections", "sensor_msgs/msg/PointCloud2", shift)
    result, notes = mapped(path)
    assert told in notes
    np.testing.assert_allclose(result.stamps, STAMPS[2:], rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    "topics",
    [["/detections"], ["/odom"], ["/odom", "/detections"]],
)
def test_stamps_of_zero(path, topics):
    def clear(message):
        message.header.stamp.sec = message.header.stamp.nanosec = 0

    for topic in topics:
        kind = "nav_msgs/msg/Odometry" if topic == "/odom" else "sensor_msgs/msg/PointCloud2"
        rewrite(path, topic, kind, clear)
    result, notes = mapped(path)
    assert "stamps of zero" in notes
    np.testing.assert_allclose(result.stamps, STAMPS, rtol=0, atol=1e-6)


@pytest.mark.parametrize("as_tf", [False, True])
def test_a_namespace(tmp_path, as_tf):
    readings = faults.odometry_as_tf(READINGS) if as_tf else READINGS
    write_bag(path := tmp_path / "bag", faults.frames_prefixed(readings, "/r1/"))
    edit(path, "UPDATE topics SET name = '/r1' || name")
    assert ("odometry from TF" in mapped(path)[1]) == as_tf


def test_tf_without_odometry_names_its_frames(tmp_path):
    readings = faults.frames_prefixed(faults.odometry_as_tf(READINGS), "wheel_")
    write_bag(path := tmp_path / "bag", readings)
    with pytest.raises(InputError, match=r"set odom_frame \(parents in TF: wheel_odom\)"):
        mapped(path)
    mapped(path, odom_frame="wheel_odom")


def test_tf_wins_over_tf_static(tmp_path):
    wrong = replace(MOUNT, translation=(3.0, 0.0, 0.0))
    late = replace(wrong, stamp=STAMPS[20])
    write_bag(tmp_path / "bag", [wrong, replace(MOUNT, static=False), *READINGS[1:], late])
    assert "disagree on eye; using /tf's pose at (1.000" in mapped(tmp_path / "bag")[1]


def test_unknown_types_and_missing_definitions(path):
    edit(path, "INSERT INTO topics VALUES (9, '/wheels', 'my_msgs/msg/Odometry', 'cdr', '', '')")
    edit(path, "INSERT INTO messages VALUES (999, 9, 0, x'00')")
    edit(path, "DROP TABLE message_definitions")
    assert mapped(path)[1] == "ignored the messages on /wheels (1)"
