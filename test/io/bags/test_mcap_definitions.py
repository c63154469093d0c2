"""An mcap file may define a schema or a channel in any chunk before its messages."""

import struct
import zlib

import pytest

from loopy_sam_ros.config import Config
from loopy_sam_ros.io.bags.reader import Bag
from loopy_sam_ros.io.bags.storage.mcap import MAGIC
from loopy_sam_ros.readings import Scan

ODOM, SCAN = 1, 2
NAMES = {ODOM: ("/odom", "nav_msgs/msg/Odometry"), SCAN: ("/scan", "sensor_msgs/msg/LaserScan")}


def record(kind, content):
    return struct.pack("<BQ", kind, len(content)) + content


def texts(*values):
    return b"".join(struct.pack("<I", len(value)) + value.encode() for value in values)


def schema(key):
    return record(3, struct.pack("<H", key) + texts(NAMES[key][1], "ros2msg", ""))


def channel(key):
    return record(4, struct.pack("<HH", key, key) + texts(NAMES[key][0], "cdr", ""))


def chunk(definitions, key, time):
    """With one message, and its index."""
    content = definitions + record(5, struct.pack("<HIQQ", key, 0, time, time) + b"data")
    size = len(content)
    head = struct.pack("<QQQIIQ", time, time, size, zlib.crc32(content), 0, size)
    index = struct.pack("<HIQQ", key, 16, time, len(definitions))
    return record(6, head + content) + record(7, index)


@pytest.mark.parametrize("is_cut", [False, True])
@pytest.mark.parametrize(
    ("early", "late"),
    [(schema(SCAN), channel(SCAN)), (schema(SCAN) + channel(SCAN), b"")],
    ids=["schema", "schema and channel"],
)
def test_definitions_in_a_chunk_of_other_messages(tmp_path, early, late, is_cut):
    parts = [
        MAGIC + record(1, texts("ros2", "")),
        chunk(schema(ODOM) + channel(ODOM), ODOM, 1),
        chunk(early, ODOM, 2),
        chunk(b"", ODOM, 3),
        chunk(late, SCAN, 4),
        chunk(b"", SCAN, 5),
        b"" if is_cut else record(15, bytes(4)) + record(2, bytes(20)) + MAGIC,
    ]
    (tmp_path / "drive.mcap").write_bytes(b"".join(parts))
    with Bag(tmp_path / "drive.mcap") as bag:
        found = [(c.topic, c.msgtype) for c, _, _ in bag.raw()]
        assert bool(bag.notes) == is_cut
    assert found == [NAMES[ODOM]] * 3 + [NAMES[SCAN]] * 2


@pytest.mark.parametrize(
    ("name", "cut", "scans"),
    [("schema_early", 0, 118), ("schema_early", 10, 118), ("chan_cut", 0, 94)],
)
def test_files_from_the_mcap_library(data, tmp_path, name, cut, scans):
    content = (data / "bags" / "mcap_early_schema" / f"{name}.mcap").read_bytes()
    (tmp_path / "drive.mcap").write_bytes(content[: len(content) - cut])
    with Bag(tmp_path / "drive.mcap") as bag:
        assert sum(isinstance(reading, Scan) for reading in bag.readings(Config())) == scans
