import bz2
import gzip
import math

import numpy as np
import pytest
import yaml

from loopy_sam_ros.cli.main import main
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io.text import carmen
from loopy_sam_ros.io.text.carmen import CarmenLog, in_order, is_carmen_log
from loopy_sam_ros.readings import Odometry, Scan
from loopy_sam_ros.sim.sensors import Laser
from loopy_sam_ros.slam import SlamCore
from support.rooms import BUILDING, distances_to_walls

FLASER = "FLASER 3 1.0 2.0 3.0 {x} 0 0 {x} 0 0 {t} host {t}\n"
ROBOTLASER = (
    "ROBOTLASER1 0 -0.5 1.0 0.5 30.0 0.01 0 3 1.0 2.0 3.0 0 5.3 1 0 5 1 0 0 0 0 0 0 7.5 host 0.1\n"
)
GOOD = "".join(FLASER.format(x=n / 10, t=n) for n in range(1, 5))


@pytest.fixture
def read(tmp_path):
    def read(content, name="drive.clf"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return CarmenLog(tmp_path / name)

    return read


def of_kind(log, kind):
    return [each for each in log.readings() if isinstance(each, kind)]


def test_a_front_laser_spans_half_a_turn_and_takes_its_mount_from_a_parameter(read):
    log = read("# a comment\nPARAM robot_frontlaser_offset 0.25 host 0\nSYNC x 0 host 0\n" + GOOD)
    mount, odometry, scan, *_ = log.readings()
    assert mount.translation == (0.25, 0.0, 0.0)
    assert (odometry.stamp, odometry.x) == (1.0, 0.1)
    assert (scan.angle_min, scan.angle_increment) == (-math.pi / 2, math.pi / 2)
    assert scan.ranges.tolist() == [1, 2, 3]


def test_a_robot_laser_line_gives_its_own_geometry_and_is_preferred(read):
    mount, odometry, scan = read(GOOD + ROBOTLASER).readings()
    assert mount.translation == (0.3, 0.0, 0.0)
    assert (odometry.x, odometry.y) == (5, 1)
    assert (scan.stamp, scan.angle_min, scan.angle_increment) == (7.5, -0.5, 0.5)


def test_scans_without_poses_take_them_from_odom_lines(read):
    scans = FLASER.format(x=0, t=1) + FLASER.format(x=0, t=3)
    log = read("ODOM 0 0 0 0 0 0 0 host 0\n" + scans + "ODOM 8 0 0 0 0 0 4 host 4\n")
    assert [each.x for each in of_kind(log, Odometry)] == [2, 6]


def test_jittered_stamps_are_put_in_the_order_of_the_file():
    repaired = in_order(np.array([1.0, 2.5, 2.0, 3.0, 3.0, 4.0]))
    assert (np.diff(repaired) > 0).all()
    assert repaired[[0, 2, 4, 5]].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(("suffix", "pack"), [("gz", gzip.compress), ("bz2", bz2.compress)])
def test_packed_logs_open_and_cut_ones_are_refused(read, tmp_path, suffix, pack):
    name = f"drive.log.{suffix}"
    assert len(of_kind(read(pack(GOOD.encode()), name), Scan)) == 4
    assert is_carmen_log(tmp_path / name)
    with pytest.raises(InputError, match=name):
        read(pack(GOOD.encode())[:-12], name)


def test_a_cut_off_log_keeps_what_came_before(read):
    log = read(GOOD[:-20])
    assert len(of_kind(log, Scan)) == 3
    assert ["line 4" in text and "cut off" in text for text in log.warnings] == [True]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("FLASER 3 1 2", "too few fields"),
        ("FLASER 999999999 1 2", "the limit is"),
        ("FLASER -1 1 2", "the limit is"),
        ("FLASER 1 x 0 0 0 0 0 0 1 host 1", "a range is no number"),
        ("FLASER 1 1 0 0 0 nan 0 0 1 host 1", "'nan' is no usable number"),
        ("FLASER 1 1 0 0 0 1e9 0 0 1 host 1", "too far away"),
        ("ODOM 0 0 0 0 0 0 1 host 1 2", "11 fields where 10 are due"),
        (ROBOTLASER.replace("-0.5 1.0 0.5", "-90 180 90").strip(), "not in radians"),
    ],
)
def test_a_malformed_line_is_named(read, line, cause):
    with pytest.raises(InputError, match=f"drive.clf, line 5: .*{cause}.*; mend"):
        read(f"{GOOD}{line}\n{GOOD}")


def test_empty_and_oversized_logs_are_refused(read, monkeypatch):
    with pytest.raises(InputError, match="has no FLASER"):
        read("PARAM a 1\n")
    monkeypatch.setattr(carmen, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match=r"drive\.clf\.gz"):
        read(gzip.compress(100 * GOOD.encode()), "drive.clf.gz")


def test_fuzzed_logs_map_or_are_refused_in_one_line(read):
    rng, refused = np.random.default_rng(0), 0
    odd = ["nan", "inf", "-1", "0", "1e10", "-1e10", "1e-320", "1e400", "x", "", "\n", "\0", "3.5"]
    head = "PARAM robot_frontlaser_offset 0.1 h 0\nPARAM laser_front_laser_resolution 1 h 0\n"
    for trial in range(400):
        words = (head + (GOOD if trial % 2 else 3 * ROBOTLASER)).split(" ")
        for at in rng.integers(0, len(words), rng.integers(1, 4)):
            words[at] = rng.choice(odd)
        try:
            log, slam = read(" ".join(words)), SlamCore()
        except InputError as error:
            refused += "\n" not in str(error)
            assert "drive.clf" in str(error)  # noqa: PT017
            continue
        steps = [step for each in log.readings() for step in slam.add(each)] + slam.finish()
        assert np.isfinite([step.pose for step in steps]).all()
    assert 50 < refused < 350


def test_a_log_becomes_a_grid_that_a_map_server_reads(tmp_path):
    laser, lines = Laser((0, 0, 0), 5.0, 181, -math.pi / 2, math.pi / 180), []
    for count, x in enumerate(np.arange(0, 10, 0.1)):
        ranges = " ".join(f"{each:.3f}" for each in laser.cast(BUILDING, (x, 0, 0)))
        pose = f"{1.1 * x} 0 0"
        lines.append(f"FLASER 181 {ranges} {pose} {pose} {count / 5} host {count / 5}\n")
    (tmp_path / "drive.log").write_text("".join(lines))
    assert main(["run", str(tmp_path / "drive.log"), "--out", str(tmp_path)]) == 0
    assert np.loadtxt(tmp_path / "trajectory.tum")[-1, 1] == pytest.approx(9.9, abs=0.05)

    meta = yaml.safe_load((tmp_path / "map.yaml").read_text())
    magic, size, _, data = (tmp_path / meta["image"]).read_bytes().split(b"\n", 3)
    greys = np.frombuffer(data, np.uint8).reshape([int(n) for n in size.split()[::-1]])
    darkness = 1 - greys[::-1] / 255
    cells = np.argwhere(darkness > meta["occupied_thresh"])[:, ::-1]
    walls = meta["origin"][:2] + meta["resolution"] * (cells + 0.5)
    assert (magic, meta["negate"], meta["resolution"]) == (b"P5", 0, 0.05)
    assert np.percentile(distances_to_walls(walls), 99) < 0.08
    assert set(greys[::-1][darkness < meta["free_thresh"]]) == {254}
