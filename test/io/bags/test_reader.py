import sqlite3
from collections import Counter
from contextlib import closing
from dataclasses import asdict

import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore

from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.frontend.sensors.kinds import odometry
from loopy_sam_ros.frontend.sensors.registry import KINDS
from loopy_sam_ros.io.bags.reader import Bag
from loopy_sam_ros.io.bags.writer import write_bag
from loopy_sam_ros.readings import Detections, Fix, Odometry, Scan, Transform
from support.topics import select

ODOMETRY = [Odometry(1.0 + i, 2.0 * i, -1.0, 0.0, "odom", "base") for i in range(3)]


def read(path, **settings):
    with Bag(path) as bag:
        return list(bag.readings(Config(**settings))), bag


@pytest.mark.parametrize(
    "reading",
    [
        Scan(5.25, np.array([1.5, np.inf]), -1.0, 0.5, 0.125, 30.0, 0.0625, "laser"),
        Detections(
            5.25, np.array([[1.0, 2], [3, 4]]), np.array([4, -1]), np.array([0.5, 1]), "eye"
        ),
        Fix(5.25, -33.9, 151.2, 20.0, np.array([[4.0, 1], [1, 9]]), True, "gps"),
        Fix(5.25, 0.0, 0.0, has_fix=False),
        Transform(5.25, "a", "b", (1, 2, 3), (0, 0, 1, 0)),
    ],
)
def test_readings_survive_a_bag(tmp_path, reading):
    write_bag(tmp_path / "bag", [*ODOMETRY, reading])
    readings, _ = read(tmp_path / "bag")
    assert readings[:3] == ODOMETRY
    np.testing.assert_equal(
        asdict(readings[3]), asdict(reading) | {"received": 5.25, "topic": readings[3].topic}
    )


def test_the_shortcuts_equal_the_full_decoder_at_every_alignment(tmp_path):
    draw, readings = np.random.default_rng(0).normal, []
    for a, b in (("o" * a, "b" * b) for a in range(9) for b in range(9)):
        covariance = draw(size=(2, 2)) if len(b) % 2 else None
        readings += [
            Odometry(1.7e9, *draw(size=3), a, b),
            Scan(1.7e9, draw(size=len(b)), *draw(size=5), a),
            Fix(1.7e9, *draw(size=3), covariance, len(b) % 3 > 0, a),
            Transform(1.7e9, a, b, tuple(draw(size=3)), tuple(draw(size=4)), static=True),
        ]
    write_bag(tmp_path / "bag", readings)
    store = get_typestore(Stores.ROS2_HUMBLE)
    with Bag(tmp_path / "bag") as bag:
        stored = [(c.topic, c.msgtype, data) for c, _, data in bag.raw()]
    assert len(stored) == len(readings)
    for topic, kind, data in stored:
        message = store.deserialize_cdr(data, kind)
        (described,) = (each for each in KINDS if each.topic == topic[1:])
        for found, expected in zip(
            described.decode_cdr(data), described.decode(message), strict=True
        ):
            np.testing.assert_equal(asdict(found), asdict(expected))


def test_a_late_static_transform_comes_first(tmp_path):
    mount = Transform(9.0, "base", "laser", (1, 0, 0), (0, 0, 0, 1), static=True)
    write_bag(tmp_path / "bag", [*ODOMETRY, mount])
    assert read(tmp_path / "bag")[0][0] == mount


def test_a_bare_file_and_a_folder_without_metadata_are_bags(tmp_path):
    write_bag(tmp_path / "bag", ODOMETRY)
    (tmp_path / "bag/metadata.yaml").unlink()
    assert read(tmp_path / "bag")[0] == read(tmp_path / "bag/bag.db3")[0] == ODOMETRY


def test_damage_is_counted_or_named(tmp_path):
    def cut_off(condition):
        with closing(sqlite3.connect(tmp_path / "bag/bag.db3")) as database, database:
            database.execute(f"UPDATE messages SET data = substr(data, 1, 120) WHERE {condition}")

    write_bag(tmp_path / "bag", ODOMETRY)
    cut_off("id = 2")
    readings, bag = read(tmp_path / "bag")
    assert (readings, bag.dropped) == (ODOMETRY[::2], {"malformed": 1})
    cut_off("id > 0")
    with pytest.raises(InputError, match="no usable message on /odom"):
        read(tmp_path / "bag")
    (tmp_path / "bag/bag.db3").write_bytes(b"not a database")
    with pytest.raises(InputError, match="bag: cannot read the bag"):
        read(tmp_path / "bag")


def test_a_bag_is_written_whole_or_not_at_all(tmp_path):
    def failing():
        yield from ODOMETRY
        raise InputError("bad source")

    with pytest.raises(InputError, match="bad source"):
        write_bag(tmp_path / "bag", failing())
    assert not list(tmp_path.iterdir())
    with pytest.raises(InputError, match="already exists"):
        write_bag(tmp_path, ODOMETRY)


@pytest.mark.parametrize(
    ("extra", "settings", "chosen"),
    [
        ({"/front": "LaserScan", "/points": "PointCloud2"}, {}, ["/front"]),
        ({"/scan": "LaserScan", "/rear": "LaserScan"}, {}, ["/scan"]),
        ({"/scan": "LaserScan", "/rear": "LaserScan"}, {"scan_topic": "rear"}, ["/rear"]),
        ({"/scan": "LaserScan", "/r1/detections": "PointCloud2"}, {}, ["/r1/detections"]),
        ({"/scan": "LaserScan", "/detections": "PointCloud2"}, {"scan_topic": "/scan"}, ["/scan"]),
        ({"/posts": "PointCloud2"}, {"detections_topic": "/posts"}, ["/posts"]),
        ({"/r1/tf": "TFMessage", "/r2/tf": "TFMessage"}, {}, ["/r1/tf"]),
    ],
)
def test_topics_are_found_by_type(extra, settings, chosen):
    selection = select({"/r1/wheels": "Odometry"} | extra, Config(**settings))
    assert list(selection) == ["/r1/wheels", *chosen]


@pytest.mark.parametrize(
    ("types", "settings", "message"),
    [
        ({"/scan": "LaserScan"}, {"use_scan_matching": False}, "no nav_msgs/Odometry topic"),
        ({"/a": "Odometry", "/b": "Odometry"}, {}, "/a, /b; choose one with --set odom_topic"),
        ({"/odom": "Odometry"}, {"scan_topic": "/lidar"}, "no LaserScan messages on /lidar"),
    ],
)
def test_missing_and_ambiguous_topics_are_named(types, settings, message):
    with pytest.raises(InputError, match=message):
        select(types, Config(**settings))


def test_ros1_messages_are_translated_for_playback(data):
    store = get_typestore(Stores.ROS2_HUMBLE)
    path = data / "bags/neato_ros1/drive_square_demo.bag"
    readings, _ = read(path)
    assert Counter(map(type, readings))[Scan] == 404
    with Bag(path) as bag:
        stored = bag.raw([c for c in bag.connections if c.topic == "/odom"])
        played = [odometry.decode(store.deserialize_cdr(d, c.msgtype))[0] for c, _, d in stored]
    assert played == [reading for reading in readings if isinstance(reading, Odometry)]
