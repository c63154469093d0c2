"""Saved 3D maps."""

from dataclasses import replace

import numpy as np
import pytest

from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.estimates import State
from loopy_sam_ros.io.maps import autosave
from loopy_sam_ros.io.maps.map_file import load_map, save_map
from loopy_sam_ros.io.maps.records import Record, read_payloads
from loopy_sam_ros.readings import Imu, Odometry
from loopy_sam_ros.sim.drive import START_STAMP
from loopy_sam_ros.sim.spatial.lidar_scenarios import through_wood, with_lidar
from loopy_sam_ros.slam import SlamCore
from support.runs import run
from support.woods import BEND, COARSE, during, without, wood, yard

FROZEN = Config(mode="localization")


def saved(readings, folder):
    save_map(run(readings).slam, folder / "map.loopy")
    return folder / "map.loopy"


@pytest.fixture(scope="module")
def half(tmp_path_factory):
    return saved(during(wood()[1], 0, 8), tmp_path_factory.mktemp("wood"))


def errors_of(slam, drive, readings):
    steps = [step for reading in readings for step in slam.add(reading)] + slam.finish()
    truth = drive.poses_at(np.array([START_STAMP, *(step.stamp for step in steps)]))[:, :3]
    truth[:, 2] -= truth[0, 2]
    return steps, np.linalg.norm([step.spatial.pose[:3] for step in steps] - truth[1:], axis=1)


@pytest.mark.parametrize("missing", [(), (Odometry, Imu)])
def test_stems_find_the_robot(half, missing):
    drive = replace(wood()[0], seed=5)
    slam, readings = load_map(half, FROZEN), without(during(drive.readings(), 4, 10), *missing)
    steps, errors = errors_of(slam, drive, readings)
    assert steps[0].stamp < START_STAMP + 7
    assert {step.state for step in steps} == {State.LOCALIZED}
    assert errors.max() < 0.15


def test_without_stems_submaps_find_it_and_a_wrong_hint_is_overruled(tmp_path):
    (drive, readings), path = yard(seed=1), saved(during(yard()[1], 0, 14), tmp_path)
    for hint in ((), (3.0, 25.0, 2.0)):
        slam = load_map(path, replace(FROZEN, map_start_pose=hint))
        steps, errors = errors_of(slam, drive, during(readings, 6, 11))
        assert steps[0].state == (State.GUESSING if hint else State.LOCALIZED)
        assert steps[-1].state == State.LOCALIZED
        assert errors[[step.state == State.LOCALIZED for step in steps]].max() < 0.25


def test_another_wood_is_not_taken_for_it(half):
    other, slam = with_lidar(through_wood(BEND, 2.5, seed=7), lidar=COARSE), load_map(half, FROZEN)
    assert [step for each in during(other.readings(), 0, 7) for step in slam.add(each)] == []


def test_a_map_is_continued_with_the_same_trees(half, tmp_path):
    (drive, readings), slam = wood(), load_map(half, Config())
    before = slam.landmarks()
    steps, errors = errors_of(slam, drive, during(readings, 3))
    assert steps[-1].state == State.MAPPING
    assert errors.max() < 0.2
    save_map(slam, tmp_path / "both.loopy")
    loaded = load_map(tmp_path / "both.loopy", FROZEN)
    after = loaded.landmarks()
    assert set(before.ids) < set(after.ids)
    assert len(after.ids) <= len(drive.world.trunks)
    assert loaded.lidar.keyframes.starts().sum() == 2


def test_a_growing_file_adds_up_to_the_map(tmp_path, monkeypatch):
    monkeypatch.setattr(autosave, "PERIOD_S", 0.0)
    slam, autosaver = SlamCore(), autosave.MapAutosaver(tmp_path / "m.loopy")
    for reading in during(wood()[1], 0, 7):
        if slam.add(reading):
            autosaver.update(slam)
    autosaver.release()
    assert len(read_payloads(autosaver.path)[0]) > 3
    ours, theirs = load_map(autosaver.path, FROZEN).landmarks(), slam.landmarks()
    np.testing.assert_array_equal(ours.ids, theirs.ids)
    for name in ("positions", "heights", "diameters", "leans", "diameter_sigmas"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=0.005)


@pytest.mark.parametrize("table", ["cloud.ids", "cloud.points", "pose.travel", "sighting.shape"])
def test_tables_that_do_not_fit_together_are_refused(half, tmp_path, table):
    record, path = Record.decode(read_payloads(half)[0][0]), tmp_path / "m.loopy"
    record.tables[table] = record.tables[table][:0:-1]
    path.write_bytes(half.read_bytes()[:12] + b"".join(record.encode()))
    with pytest.raises(InputError, match=r"m\.loopy: .*damaged"):
        load_map(path, FROZEN)
