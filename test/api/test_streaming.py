import numpy as np
import pytest

from loopy_sam_ros import Detections, Fix, InputError, Odometry, Recording, Scan, Slam, Transform
from loopy_sam_ros.cli.main import main
from loopy_sam_ros.io.bags.writer import write_bag
from loopy_sam_ros.io.maps.autosave import MapAutosaver
from support.drives import Walk, with_fixes


def feed(slam, readings):
    return [step for reading in readings for step in slam.add(reading)] + slam.finish()


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    path = tmp_path_factory.mktemp("api") / "bag"
    write_bag(path, with_fixes(Walk()))
    return path


def test_a_recording_gives_what_the_command_line_gives(bag, tmp_path):
    (tmp_path / "robot.yaml").write_text("engine: wildfire\nconfirm_sightings: 9\n")
    slam = Slam(tmp_path / "robot.yaml", confirm_sightings=3)
    steps = feed(slam, Recording(bag))
    options = ["--engine", "wildfire", "--set", "confirm_sightings=3", "--no-report"]
    assert main(["run", str(bag), "--out", str(tmp_path), *options]) == 0
    online = np.loadtxt(tmp_path / "online.tum")[:, :3]
    np.testing.assert_allclose([(s.stamp, *s.pose[:2]) for s in steps], online, atol=1e-6)
    table = np.loadtxt(tmp_path / "landmarks.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(slam.landmarks().positions, table[:, 1:3], atol=1e-6)
    assert slam.datum == pytest.approx((46.5, 7.5), abs=1.0)


def test_a_saved_map_is_localized_in_and_extended(bag, tmp_path):
    first = Slam()
    feed(first, Recording(bag))
    first.save(tmp_path / "maps" / "a.loopy")
    fixed = Slam.load(tmp_path / "maps" / "a.loopy", mode="localization")
    assert fixed.state == "searching"
    assert feed(fixed, Recording(bag))[-1].pose == pytest.approx(first.trajectory()[1][-1], abs=0.1)
    assert (fixed.state, len(fixed.trajectory()[0])) == ("localized", len(first.trajectory()[0]))
    extended = Slam.load(tmp_path / "maps" / "a.loopy")
    extended.set_pose(first.trajectory()[1][0])
    assert extended.state == "guessing"
    feed(extended, Recording(bag))
    assert len(extended.trajectory()[0]) > 1.5 * len(first.trajectory()[0])


def test_a_driver_may_reuse_its_buffer_and_pass_lists():
    slam, buffer = Slam(), np.array([[2.0, 1.0]])
    slam.add(Odometry(0, 0, 0, 0))
    slam.add(Detections(0.05, buffer, [5]))
    buffer[:] = 9
    feed(slam, [Detections(0.07, []), Odometry(0.1, 0, 0, 0)])
    np.testing.assert_allclose(slam.landmarks().positions, [[2, 1]])
    assert not slam.dropped


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.add((0, 1, 2)), "not a reading; give one of Odometry, Scan"),
        (lambda s: s.add(Odometry(0, None, 0, 0)), "Odometry.x is None; give a number"),
        (lambda s: s.add(Scan(0, 5.0, 0, 0.1, 0, 9)), "Scan.ranges is 5.0"),
        (lambda s: s.add(Detections(0, [1, 2])), "a row of x, y"),
        (lambda s: s.add(Fix(0, 47, 8, covariance=[1, 1])), "2 x 2"),
        (lambda s: s.add(Transform(0, "a", 7, (0, 0, 0), (0, 0, 0, 1))), "child is 7; give text"),
        (lambda s: s.set_pose((0, 0, 0)), "use Slam.load"),
        (lambda s: s.set_pose((0, 0)), "3 finite numbers"),
        (lambda s: s.save("empty.loopy"), "no map to save yet"),
        (lambda _: Slam(range_sgma=1), "did you mean range_sigma"),
        (lambda _: Slam(mode="localization"), "needs a saved map"),
        (lambda _: Slam.load("missing.loopy"), "missing.loopy: cannot read the map"),
        (lambda _: Recording("missing"), "no such file"),
        (lambda _: Recording(__file__), "not a bag or a log"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing_behind(call, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        call(Slam())
    assert not list(tmp_path.iterdir())


def test_a_map_that_a_node_is_saving_is_not_replaced(tmp_path):
    slam, node = Slam(), MapAutosaver(tmp_path / "a.loopy")
    feed(slam, [Odometry(0, 0, 0, 0)])
    with pytest.raises(InputError, match="another process"):
        slam.save(tmp_path / "a.loopy")
    node.release()


def test_time_that_goes_back_is_noted():
    slam, lap = Slam(), [Odometry(tick / 10, tick / 10, 0, 0) for tick in range(100)]
    feed(slam, lap + lap)
    assert "make a new Slam" in slam.notes[-1]
