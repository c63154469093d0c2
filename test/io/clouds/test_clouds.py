import json
import struct
from types import SimpleNamespace

import numpy as np
import pytest

from loopy_sam_ros.cli.main import main
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.frontend.sensors.kinds.points import decode
from loopy_sam_ros.io.bags.writer import write_bag
from loopy_sam_ros.io.clouds import lzf
from loopy_sam_ros.io.clouds.folder import CloudFolder
from loopy_sam_ros.io.clouds.formats import read_columns
from loopy_sam_ros.readings import Points
from loopy_sam_ros.sim.receiver import Receiver
from support.woods import during, wood

XYZ = np.array([(1.5, 2, 3), (-4, 5.25, 6), (7, 8, -9.5)], "<f4")
STAMP, TIMES = 1_700_000_000.25, np.array([0.0, 0.04, 0.099])
PCD = "# .PCD\nVERSION .7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\nPOINTS 3\nDATA {}\n"
PLY = "ply\nformat {} 1.0\nelement vertex 3\n" + "".join(f"property float {a}\n" for a in "xyz")
PLY += "element face 0\nproperty list uchar int vertex_indices\nend_header\n"
TEXT = "".join(f"{x} {y} {z}\n" for x, y, z in XYZ).encode()
RUNS = b"".join(bytes([11]) + column.tobytes() for column in XYZ.T)
FILES = {
    "a.pcd": PCD.format("ascii").encode() + TEXT,
    "b.pcd": PCD.format("binary").encode() + XYZ.tobytes(),
    "c.pcd": PCD.format("binary_compressed").encode() + struct.pack("<II", 39, 36) + RUNS,
    "a.ply": PLY.format("ascii").encode() + TEXT,
    "b.ply": PLY.format("binary_little_endian").encode() + XYZ.tobytes(),
    "c.ply": PLY.format("binary_big_endian").encode() + XYZ.astype(">f4").tobytes(),
    "a.bin": np.pad(XYZ, ((0, 0), (0, 1))).tobytes(),
}


def message(columns, height=1):
    table = np.rec.fromarrays(list(columns.values()), names=list(columns))
    codes = {"u1": 2, "u2": 4, "u4": 6, "f4": 7, "f8": 8}
    fields = [
        SimpleNamespace(name=name, offset=offset, datatype=codes[kind.str[1:]])
        for name, (kind, offset) in table.dtype.fields.items()
    ]
    time = SimpleNamespace(sec=int(STAMP), nanosec=250_000_000)
    size = {"width": len(table) // height, "height": height, "point_step": table.itemsize}
    head = SimpleNamespace(stamp=time, frame_id="lidar")
    rest = {"row_step": 0, "is_bigendian": False, "data": table.tobytes()}
    return SimpleNamespace(header=head, fields=fields, **size, **rest)


@pytest.mark.parametrize(
    ("name", "values", "start"),
    [
        pytest.param("time", TIMES.astype("f4"), 0, id="velodyne"),
        pytest.param("time", (TIMES - 0.099).astype("f4"), -0.099, id="velodyne, stamped last"),
        pytest.param("t", (1e9 * TIMES).astype("u4"), 0, id="ouster"),
        pytest.param("timestamp", STAMP + TIMES, 0, id="hesai"),
        pytest.param("timestamp", STAMP + TIMES - 0.099, -0.099, id="robosense"),
        pytest.param("timestamp", 1e9 * (STAMP + TIMES), 0, id="livox"),
        pytest.param("timestamp", 5000 + TIMES, 0, id="the sensor's own clock"),
    ],
)
def test_each_drivers_point_times_become_seconds_after_the_stamp(name, values, start):
    columns = dict(zip("xyz", XYZ.T, strict=True)) | {"ring": np.zeros(3, "u2"), name: values}
    (sweep,) = decode(message(columns))
    np.testing.assert_array_equal(sweep.points, XYZ)
    np.testing.assert_allclose(sweep.times, TIMES + start, atol=1e-6)


def test_an_organized_cloud_loses_its_nans_and_zeros():
    points = np.vstack([XYZ, np.zeros((2, 3)), np.full((1, 3), np.nan)]).astype("f4")
    (sweep,) = decode(message(dict(zip("xyz", points.T, strict=True)), height=2))
    np.testing.assert_array_equal(sweep.points, XYZ)
    assert sweep.times is None


@pytest.fixture
def files(tmp_path):
    laspy = pytest.importorskip("laspy")
    cloud = laspy.create(point_format=1)
    cloud.x, cloud.y, cloud.z = XYZ.T
    for name in ("a.las", "a.laz"):
        cloud.write(tmp_path / name)
    for name, content in FILES.items():
        (tmp_path / name).write_bytes(content)
    return sorted(tmp_path.iterdir())


def test_every_format_gives_the_same_points(files):
    for path in files:
        columns = read_columns(path)
        np.testing.assert_allclose([columns[axis] for axis in "xyz"], XYZ.T, err_msg=path.name)


def test_lzf_repeats_what_it_has_unpacked():
    assert lzf.unpack(b"\x01ab\x40\x01\xe0\x01\x00", 16) == b"ababab" + 10 * b"b"
    with pytest.raises(ValueError, match="damaged"):
        lzf.unpack(b"\x01ab\x40\x09", 6)


def test_fuzzed_files_are_read_or_refused_in_one_line(files):
    rng, faults = np.random.default_rng(0), []
    for path in files:
        good = path.read_bytes()
        for trial in range(150):
            content = bytearray(good[: rng.integers(len(good))] if trial % 5 == 0 else good)
            for at in rng.integers(0, len(content) + 1, 2):
                content[at : at + 1] = rng.choice([b"9999999", b"-", b"\n", b"\xff", b"0", b""])
            path.write_bytes(content)
            try:
                assert len({len(each) for each in read_columns(path).values()}) <= 1
            except InputError as error:
                faults.append(str(error))
    assert len(faults) > 500
    assert not any("\n" in text for text in faults)


def test_a_cloud_past_the_limit_is_refused_by_its_header(tmp_path):
    (tmp_path / "0.pcd").write_bytes(FILES["b.pcd"].replace(b"POINTS 3", b"POINTS 9000000000"))
    with pytest.raises(InputError, match=r"0\.pcd: .*over the limit of 1,000,000"):
        list(CloudFolder(tmp_path).readings())


@pytest.mark.parametrize(
    ("names", "listed", "stamps"),
    [
        (["f9", "f10", "f11"], None, [0, 0.1, 0.2]),
        (["1700000000.5", "1700000001.25", "1700000002"], None, [0, 0.75, 1.5]),
        (["0", "1", "2"], "# s\n5\n5.2\n5.5\n", [0, 0.2, 0.5]),
        (
            ["0", "1", "2"],
            "".join(f"2011-09-26 13:04:3{n}.345678912\n" for n in (1, 2, 4)),
            [0, 1, 3],
        ),
    ],
)
def test_a_folders_stamps(tmp_path, names, listed, stamps):
    for name in names:
        (tmp_path / f"{name}.bin").write_bytes(FILES["a.bin"])
    if listed:
        (tmp_path / "times.txt").write_text(listed)
    found = np.array([each.stamp for each in CloudFolder(tmp_path).readings()])
    np.testing.assert_allclose(found - found[0], stamps, atol=1e-6)


def test_a_folder_is_mapped_though_one_file_is_damaged(tmp_path):
    drive, readings = wood()
    sweeps = [each for each in during(readings, 0, 5) if isinstance(each, Points)]
    for rank, sweep in enumerate(sweeps):
        np.pad(sweep.points, ((0, 0), (0, 1))).tofile(tmp_path / f"{rank}.bin")
    (tmp_path / "7.bin").write_bytes(b"cut off")
    assert main(["run", str(tmp_path), "--out", str(tmp_path / "out")]) == 0
    track = np.loadtxt(tmp_path / "out/trajectory.tum")
    truth = drive.poses_at(np.array([sweeps[0].stamp, sweeps[-1].stamp + 0.05]))[:, :3]
    length = np.linalg.norm(track[-1, 1:4] - track[0, 1:4])
    assert length == pytest.approx(np.linalg.norm(truth[1] - truth[0]), abs=0.1)
    warnings = json.loads((tmp_path / "out/summary.json").read_text())["warnings"]
    assert ["7.bin" in text for text in warnings] == [True]


@pytest.mark.parametrize("command", ["run", "optimize"])
def test_a_bag_gives_an_inventory_a_cloud_and_a_height_raster(tmp_path, command):
    gps = Receiver(wander_sigma=0.0, white_sigma=0.03)
    drive, readings = wood(gps=gps)
    write_bag(tmp_path / "bag", during(readings, 0, 8))
    assert main([command, str(tmp_path / "bag"), "--out", str(tmp_path), "--no-report"]) == 0
    stems = np.genfromtxt(tmp_path / "landmarks.csv", delimiter=",", names=True)
    features = json.loads((tmp_path / "landmarks.geojson").read_text())["features"]
    heights = np.array([each["geometry"]["coordinates"][2] for each in features])
    truth = gps.altitude + drive.wood.ground.height(drive.world.trunks)
    assert truth.min() - 0.3 < heights.min() < heights.max() < truth.max() + 0.3
    assert np.ptp(heights - stems["z"]) < 0.001

    lines = (tmp_path / "ground.asc").read_text().splitlines()
    head, raster = {k: float(v) for k, v in map(str.split, lines[:6])}, np.loadtxt(lines[6:])
    columns, rows = (stems[a] - head[f"{a}llcorner"] for a in "xy")
    assert np.median(abs(raster[::-1][rows.astype(int), columns.astype(int)] - heights)) < 0.08
    assert "Azimuthal_Equidistant" in (tmp_path / "ground.prj").read_text()
    assert len(read_columns(tmp_path / "cloud.ply")["x"]) > 10_000
    assert read_columns(tmp_path / "surfaces.ply")["depth"].max() > 2
    assert (tmp_path / "map.pgm").stat().st_size > 10_000
