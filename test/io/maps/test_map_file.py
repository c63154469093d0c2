import resource
import signal
from pathlib import Path

import numpy as np
import pytest

from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io.maps import autosave
from loopy_sam_ros.io.maps.autosave import MapAutosaver, free_name
from loopy_sam_ros.io.maps.map_file import load_map, save_map
from loopy_sam_ros.io.maps.records import VERSION, Record, read_payloads
from loopy_sam_ros.slam import SlamCore
from support.drives import RECEIVER, Walk, ring, with_fixes
from support.runs import run

FROZEN = Config(mode="localization")
FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(scope="module")
def slam():
    return run(with_fixes(Walk()), Config(gps_mount=RECEIVER.mount)).slam


@pytest.fixture
def growing(tmp_path, monkeypatch):
    """A file with many changes, merges among them, and the SlamCore that it follows."""
    monkeypatch.setattr(autosave, "PERIOD_S", 0.0)
    walk, slam, autosaver = (
        Walk(ring(25, laps=1.2), speed=3.0),
        SlamCore(),
        MapAutosaver(tmp_path / "m.loopy"),
    )
    monkeypatch.setattr(autosave, "LEAST_CHANGE_BYTES", 1e9)
    walk.jolt(15, (0.0, 0.0, 0.2))
    for count, reading in enumerate(walk.readings(blind=(10, 20))[:560]):
        slam.add(reading)
        if count % 40 == 39:
            slam.mapper.complete_graph()
            autosaver.update(slam)
    yield autosaver, slam
    autosaver.release()


def assert_same(loaded, slam, tolerance):
    ours, theirs = loaded.landmarks(), slam.landmarks()
    np.testing.assert_array_equal(ours.ids, theirs.ids)
    np.testing.assert_array_equal(ours.sightings, theirs.sightings)
    np.testing.assert_allclose(ours.positions, theirs.positions, atol=tolerance)
    np.testing.assert_allclose(ours.covariances, theirs.covariances, rtol=0.1, atol=1e-3)
    for a, b in zip(loaded.mapper.keyframes.path(), slam.mapper.keyframes.path(), strict=True):
        np.testing.assert_allclose(a, b, atol=tolerance)
    np.testing.assert_array_equal(loaded.mapper.trail.since(0)[1], slam.mapper.trail.since(0)[1])
    assert loaded.mapper.calibration() == slam.mapper.calibration()


def test_a_map_comes_back_whole_and_saves_to_the_same_bytes(slam, tmp_path):
    save_map(slam, tmp_path / "a.loopy")
    loaded = load_map(tmp_path / "a.loopy", FROZEN)
    assert_same(loaded, slam, 1e-12)
    assert loaded.mapper.engine.graph.chi2(robust=True) == pytest.approx(
        slam.mapper.engine.graph.chi2(robust=True)
    )
    assert vars(loaded.mapper.datum) == vars(slam.mapper.datum)
    save_map(loaded, tmp_path / "b.loopy")
    save_map(load_map(tmp_path / "b.loopy", FROZEN), tmp_path / "c.loopy")
    assert (tmp_path / "b.loopy").read_bytes() == (tmp_path / "c.loopy").read_bytes()


@pytest.mark.parametrize("engine", SETTINGS["engine"].choices)
def test_changes_add_up_to_the_map(growing, engine):
    autosaver, slam = growing
    assert len(read_payloads(autosaver.path)[0]) > 3
    assert slam.mapper.statistics()["merged"] > 0
    slam.finish()
    assert_same(load_map(autosaver.path, Config(engine=engine)), slam, 0.02)


def test_a_file_cut_anywhere_after_its_first_record_opens(growing, tmp_path):
    content, (first, *_) = growing[0].path.read_bytes(), read_payloads(growing[0].path)[0]
    counts = []
    for size in np.linspace(28 + len(first), len(content), 12).astype(int):
        (tmp_path / "cut.loopy").write_bytes(content[:size])
        counts.append(len(load_map(tmp_path / "cut.loopy", FROZEN).mapper.keyframes))
    assert counts == sorted(counts)
    assert counts[0] < counts[-1] == len(growing[1].mapper.keyframes)


def test_damage_is_refused_in_one_line(slam, tmp_path):
    path, rng = tmp_path / "m.loopy", np.random.default_rng(0)
    save_map(slam, path)
    good = path.read_bytes()
    flips = [
        good[:at] + bytes([good[at] ^ 4]) + good[at + 1 :]
        for at in (13, 21, 25, *rng.integers(28, len(good), 20))
    ]
    lying = b"".join(Record({}, {"pose.ids": np.zeros(3)}).encode())
    cases = [(content, "damaged") for content in (*flips, good[:-1], good[:12], good[:12] + lying)]
    cases += [(b"", "not a Loopy SAM map"), (good[:8] + bytes([VERSION + 1]) + good[9:], "upgrade")]
    for content, message in cases:
        path.write_bytes(content)
        with pytest.raises(InputError, match=f"m.loopy: .*{message}"):
            load_map(path, FROZEN)


def test_a_full_disk_leaves_the_last_good_map(growing):
    autosaver, slam = growing
    before, limits = autosaver.path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.raises(InputError, match="cannot save the map"):
            autosaver.save(slam)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert autosaver.path.read_bytes() == before
    autosaver.close(slam)
    assert list(autosaver.path.parent.iterdir()) == [autosaver.path]


def test_one_process_keeps_a_file_and_new_maps_get_new_names(growing):
    path = growing[0].path
    with pytest.raises(InputError, match="another process"):
        MapAutosaver(path)
    assert free_name(path).name == "m.1.loopy"


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_planar_map_of_every_format_opens_whole(version):
    """Each fixture is of one simulated walk with GPS, and ends in appended changes."""
    loaded = load_map(FIXTURES / f"format-{version}.loopy", FROZEN)
    expected = np.loadtxt(FIXTURES / f"format-{version}.csv", delimiter=",")
    found = loaded.landmarks()
    np.testing.assert_allclose(
        np.column_stack([found.ids, found.positions, found.sightings]), expected, atol=0.01
    )
    mapper = loaded.mapper
    keyframes, points, sigma = {1: (77, 0, 0.05), 2: (23, 0, 0.05), 3: (188, 33962, 0.01)}[version]
    assert (mapper.datum.latitude, mapper.datum.longitude) == (46.5, 7.5)
    assert (len(mapper.keyframes), sum(map(len, mapper.scans.store.points))) == (keyframes, points)
    assert mapper.calibration()["range_sigma"] == pytest.approx(sigma, rel=0.3)


@pytest.mark.parametrize("version", range(4, VERSION + 1))
def test_a_3d_map_of_every_format_opens_whole(version):
    loaded = load_map(FIXTURES / f"format-{version}.loopy", FROZEN)
    found, lidar = loaded.landmarks(), loaded.lidar
    columns = found.ids, found.positions, found.heights, found.diameters, found.sightings
    expected = np.loadtxt(FIXTURES / f"format-{version}.csv", delimiter=",")
    np.testing.assert_allclose(np.column_stack(columns), expected, atol=0.01)
    points, steps = {4: (15210, 0), 5: (15242, 76)}[version]
    assert (len(lidar.keyframes), sum(map(len, lidar.keyframes.clouds))) == (7, points)
    assert (lidar.datum.latitude, round(lidar.antenna.altitude)) == (46.5, 601)
    assert len(lidar.trail) == steps


@pytest.mark.parametrize(
    ("table", "change"),
    [
        ("scan.ids", lambda ids: ids + np.array([10**6, 0])),
        ("scan.ids", lambda ids: ids * np.array([1, 10**9])),
        ("scan.place", lambda places: places[::-1]),
        ("scan.place", lambda places: places * 1e9),
        ("scan.points", lambda points: points[1:]),
        ("step.ids", lambda _: np.zeros((1, 1), int)),
    ],
)
def test_tables_that_do_not_fit_together_are_refused(tmp_path, table, change):
    path = tmp_path / "m.loopy"
    save_map(load_map(FIXTURES / "format-3.loopy", FROZEN), path)
    record = Record.decode(read_payloads(path)[0][0])
    record.tables[table] = change(record.tables[table])
    path.write_bytes(path.read_bytes()[:12] + b"".join(record.encode()))
    with pytest.raises(InputError, match=r"m\.loopy: .*damaged"):
        load_map(path, FROZEN)
