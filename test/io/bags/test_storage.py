"""Bags in every container, whole and cut off. rosbags writes them, and is the reference."""

import shutil
import sqlite3
import struct
import tracemalloc
from contextlib import closing
from importlib.metadata import version

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io.bags.reader import Bag
from loopy_sam_ros.io.bags.storage import files
from loopy_sam_ros.io.bags.storage.files import bag_paths, open_storage
from loopy_sam_ros.io.bags.storage.unpacking import unpack, unpack_exactly, unpack_file
from loopy_sam_ros.io.bags.writer import write_bag
from loopy_sam_ros.readings import Odometry, Scan
from support.zstd import zstd_zeros

STORE = get_typestore(Stores.ROS2_HUMBLE)
ROS1_STORE = get_typestore(Stores.ROS1_NOETIC)
ROSBAGS = tuple(map(int, version("rosbags").split(".")[:3]))
OPENS_ROS2_FILES = ROSBAGS >= (0, 11)
FORMS = [
    *("sqlite3", "sqlite3 file", "sqlite3 message"),
    *("mcap", "mcap file", "mcap message", "mcap storage"),
    *("ros1", "ros1 bz2", "ros1 lz4"),
]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """1.5 MB that hardly shrinks. Each scan is longer than a page of SQLite."""
    rng, readings = np.random.default_rng(0), []
    for stamp in 100 + np.arange(200) / 8:
        readings.append(Odometry(stamp, stamp, 1.0, 0.0, "odom", "base"))
        readings.append(Scan(stamp + 1 / 16, rng.uniform(1, 9, 1700), 0.0, 0.002, 0.5, 9.0))
    path = tmp_path_factory.mktemp("source") / "bag"
    write_bag(path, readings)
    with AnyReader([path]) as reader:
        return [(c.topic, c.msgtype, time, bytes(data)) for c, time, data in reader.messages()]


def write(path, form, stored):
    """Returns the bag's path and its storage file."""
    container, _, compression = form.upper().partition(" ")
    if container == "ROS1":
        writer, store = rosbag1.Writer(path := path.with_suffix(".bag")), ROS1_STORE
        writer.chunk_threshold = 200_000
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
    else:
        plugin = rosbag2.StoragePlugin[container]
        writer, store = rosbag2.Writer(path, version=9, storage_plugin=plugin), STORE
        if compression:
            mode = rosbag2.CompressionMode[compression]
            writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
    with writer:
        kinds = dict(message[:2] for message in stored)
        links = {t: writer.add_connection(t, kind, typestore=store) for t, kind in kinds.items()}
        for topic, kind, time, data in stored:
            writer.write(
                links[topic], time, data if store is STORE else STORE.cdr_to_ros1(data, kind)
            )
    return path, bag_paths(path)[0]


def read(path):
    with Bag(path) as bag:
        return [(c.topic, c.msgtype, time, data) for c, time, data in bag.raw()], bag.notes


@pytest.mark.parametrize("form", FORMS)
def test_whole_then_cut_off(tmp_path, stored, form):
    path, file = write(tmp_path / "bag", form, stored)
    assert read(path) == (stored, [])
    assert read(file) == (stored, [])
    content = file.read_bytes()
    for size, least in ((len(content) - 8192, 0.8), (int(0.6 * len(content)), 0.4)):
        file.write_bytes(content[:size])
        found, notes = read(path)
        assert len(found) > least * len(stored)
        assert found == stored[: len(found)]
        assert notes == [f"{file.name} is cut off; using what can be read"]
    file.write_bytes(content[:40])
    with pytest.raises(InputError, match="cannot read the bag"):
        read(path)


@pytest.mark.parametrize("form", ["sqlite3", "mcap", "mcap storage", "ros1", "ros1 lz4"])
def test_random_damage_is_survived_or_named(tmp_path, stored, form):
    _, file = write(tmp_path / "bag", form, stored[:12])
    content, rng, survived = file.read_bytes(), np.random.default_rng(0), 0
    for _ in range(40):
        damaged = np.frombuffer(content, np.uint8).copy()
        damaged[rng.integers(0, len(damaged), 30)] = rng.integers(0, 256, 30)
        file.write_bytes(damaged[: rng.choice([len(damaged), rng.integers(len(damaged))])])
        try:
            with Bag(file) as bag:
                survived += bool(list(bag.readings(Config())))
        except InputError as error:
            assert file.name in str(error)  # noqa: PT017
    assert survived or " " in form  # a compressed chunk is lost whole


@pytest.mark.parametrize("form", ["sqlite3", "mcap", "ros1"])
def test_a_split_bag_without_metadata(tmp_path, stored, form):
    (tmp_path / "split").mkdir()
    for number in range(12):
        _, file = write(tmp_path / f"part{number}", form, stored[4 * number : 4 * number + 4])
        file.rename(tmp_path / "split" / f"drive_{number}{file.suffix}")
    assert read(tmp_path / "split")[0] == stored[:48]


def test_metadata_says_which_files_belong(tmp_path, stored):
    path, file = write(tmp_path / "bag", "sqlite3", stored[:4])
    shutil.copy(file, path / "copy.db3")
    metadata = path / "metadata.yaml"
    metadata.write_text(metadata.read_text().replace("- bag.db3", "- bag.db3\n  - bag_1.db3", 1))
    found, (missing, stray) = read(path)
    assert found == stored[:4]
    assert "lacks bag_1.db3" in missing
    assert "ignored copy.db3" in stray


@pytest.mark.parametrize("form", ["sqlite3", "mcap", "ros1"])
def test_messages_written_topic_by_topic_come_in_order_of_time(tmp_path, stored, form):
    path, _ = write(tmp_path / "bag", form, sorted(stored))
    assert read(path)[0] == stored


def test_a_ros1_bag_whose_recorder_was_killed(tmp_path, stored):
    """Neither the bag's header nor that of its open chunk has been filled in."""
    _, file = write(tmp_path / "bag", "ros1", stored[:10])
    content = bytearray(file.read_bytes())
    index = content.index(b"index_pos=") + 10
    content[index : index + 8] = bytes(8)
    size = content.index(b"size=") + 5
    end = size + 8 + int.from_bytes(content[size : size + 4], "little")
    content[size : size + 8] = bytes(8)
    (tmp_path / "drive.bag.active").write_bytes(content[: end - 100])
    assert read(tmp_path / "drive.bag.active")[0] == stored[:9]


def test_a_killed_recorders_write_ahead_log_is_read_and_left_alone(tmp_path, stored):
    path, file = write(tmp_path / "bag", "sqlite3", stored[:2])
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode=WAL")
        with database:
            database.execute("INSERT INTO messages VALUES (3, 1, ?, ?)", stored[2][2:])
        killed = shutil.copytree(path, tmp_path / "what? 100%")
    before = {entry: entry.read_bytes() for entry in killed.iterdir()}
    assert read(killed)[0] == stored[:3]
    assert {entry: entry.read_bytes() for entry in killed.iterdir()} == before


@pytest.mark.parametrize("name", ["husky_gps_ros1", "neato_ros1", "tb3_polito", "tb4_sim_mcap"])
def test_real_bags_whole_and_cut_off(data, tmp_path, name):
    def messages(file):
        storage = open_storage(file, tmp_path / "scratch")
        return [(c.topic, time, content) for c, time, content in storage.messages(storage.channels)]

    (file,) = bag_paths(data / "bags" / name)
    if file.suffix == ".mcap" and ROSBAGS <= (0, 11, 6):
        pytest.skip("this rosbags cannot read this file, so there is no reference")
    with AnyReader(
        [file.parent if file.suffix == ".db3" else file], default_typestore=STORE
    ) as reader:
        expected = [(c.topic, time, bytes(content)) for c, time, content in reader.messages()]
    assert messages(file) == expected
    (tmp_path / "half").write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    half = messages(tmp_path / "half")
    assert len(half) > 0.25 * len(expected)
    assert set(half) <= set(expected)


def by_salvage(path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(files, "open_with_fallback", lambda _, salvage: salvage())
        return read(path)


def forbid_salvage(monkeypatch):
    for name in ("salvage_db3", "SalvagedMcap", "SalvagedRos1"):
        monkeypatch.setattr(files, name, lambda path: pytest.fail(f"salvaged {path}"))


@pytest.mark.parametrize("form", FORMS)
def test_rosbags_reads_what_is_intact(tmp_path, stored, form, monkeypatch):
    if not OPENS_ROS2_FILES and "ros1" not in form:
        pytest.skip("this rosbags opens no single ROS 2 file")
    path, file = write(tmp_path / "bag", form, stored)
    (tmp_path / "what? 100%").mkdir()
    moved = shutil.copy(file, tmp_path / "what? 100%")
    forbid_salvage(monkeypatch)
    assert read(path) == read(moved) == (stored, [])


@pytest.mark.parametrize("name", ["husky_gps_ros1", "neato_ros1", "tb3_polito", "tb4_sim_mcap"])
def test_rosbags_and_salvage_agree_on_real_bags(data, tmp_path, name, monkeypatch):
    (file,) = bag_paths(data / "bags" / name)
    salvaged = {".db3": files.salvage_db3, ".mcap": files.SalvagedMcap, ".bag": files.SalvagedRos1}
    expected = salvaged[file.suffix](file)
    if ROSBAGS > (0, 11, 6):  # older ones fail on zstd frames that do not state their size
        forbid_salvage(monkeypatch)
    found = open_storage(file, tmp_path / "scratch")
    assert (found.channels, found.counts) == (expected.channels, expected.counts)
    assert list(found.messages(found.channels)) == list(expected.messages(expected.channels))


@pytest.mark.parametrize("form", ["sqlite3", "mcap", "ros1"])
def test_messages_of_equal_time_keep_their_order(tmp_path, stored, form):
    tied = [(topic, kind, 10**9, data) for topic, kind, _, data in stored[:20]]
    assert read(write(tmp_path / "bag", form, tied)[0])[0] == tied


@pytest.mark.parametrize("form", ["sqlite3", "mcap", "mcap storage", "ros1", "ros1 lz4"])
def test_damage_midway_loses_no_more_than_salvage_does(tmp_path, stored, form, monkeypatch):
    _, file = write(tmp_path / "bag", form, stored)
    content = file.read_bytes()
    for share in (0.3, 0.5, 0.9):
        at = int(share * len(content))
        file.write_bytes(content[:at] + bytes(20_000) + content[at + 20_000 :])
        found, expected = read(file)[0], by_salvage(file, monkeypatch)[0]
        assert set(found) >= set(expected)
        assert len({message[2] for message in found}) == len(found)


def test_salvage_carries_on_after_a_damaged_chunk(tmp_path, stored, monkeypatch):
    _, file = write(tmp_path / "bag", "ros1 bz2", stored)
    content = bytearray(file.read_bytes())
    content[content.index(b"BZh9", len(content) // 2) + 100] ^= 255
    file.write_bytes(content)
    found, notes = read(file)
    assert (found, notes) == by_salvage(file, monkeypatch)
    assert (found[0], found[-1]) == (stored[0], stored[-1])
    assert notes == ["bag.bag has damaged parts; using what can be read"]


def test_a_db3_file_that_rosbags_refuses(tmp_path, stored):
    path, file = write(tmp_path / "bag", "sqlite3", stored[:4])
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("UPDATE message_definitions SET encoding = 'unknown'")
    assert read(path) == (stored[:4], [])


def test_an_indexed_chunk_that_lies_about_its_size(tmp_path, stored):
    _, file = write(tmp_path / "bag", "mcap storage", stored)
    content = bytearray(file.read_bytes())
    at = content.index(b"zstd") + 12
    (size,) = struct.unpack_from("<Q", content, at - 8)
    frame = zstd_zeros(3000)
    spare = size - len(frame) - 8
    content[at : at + size] = frame + struct.pack("<II", 0x184D2A50, spare) + bytes(spare)
    file.write_bytes(content)
    tracemalloc.start()
    try:
        found, notes = read(file)
        assert tracemalloc.get_traced_memory()[1] < 2**27
    finally:
        tracemalloc.stop()
    assert found[-1] == stored[-1]
    assert "has damaged parts" in notes[0]


def test_zstd_frames_and_limits(tmp_path):
    assert unpack(zstd_zeros(3000), "zstd", 1000) == bytes(1000)
    assert unpack_exactly(zstd_zeros(2), "zstd", 2**18) == bytes(2**18)
    with pytest.raises(ValueError, match="one whole frame"):
        unpack_exactly(zstd_zeros(2) * 2, "zstd", 2**18)
    packed, plain = tmp_path / "packed", tmp_path / "plain"
    packed.write_bytes(zstd_zeros(3) * 2)
    assert unpack_file(packed, plain)
    assert plain.stat().st_size == 6 * 2**17
    packed.write_bytes(zstd_zeros(3000))
    with pytest.raises(InputError, match="over 1000 times its size"):
        unpack_file(packed, plain)


@pytest.mark.parametrize("form", ["sqlite3", "mcap", "ros1"])
def test_a_message_over_the_limit_is_withheld(tmp_path, stored, form):
    topic, kind, time, data = stored[3]
    scan = STORE.deserialize_cdr(data, kind)
    scan.ranges = np.zeros(2**22, np.float32)
    large = topic, kind, time, bytes(STORE.serialize_cdr(scan, kind))
    _, file = write(tmp_path / "bag", form, [*stored[:3], large, *stored[4:6]])
    storage = open_storage(file, tmp_path / "scratch")
    withheld = [content is None for _, _, content in storage.messages(storage.channels)]
    assert withheld == [False, False, False, True, False, False]
    assert not storage.faults
