"""Saved maps of places without trees."""

import numpy as np
import pytest

from loopy_sam_ros.config import Config
from loopy_sam_ros.estimates import State
from loopy_sam_ros.frontend.scans.occupancy import OCCUPIED, whole_raster
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.io.maps.map_file import load_map, save_map
from loopy_sam_ros.readings import Odometry, Transform
from loopy_sam_ros.sim.drive import START_STAMP, Drive
from loopy_sam_ros.sim.route import Route
from support.lasers import changed
from support.rooms import LASER, box, centres_of, distances_to_walls, lap, world_of
from support.runs import run

FROZEN = Config(mode="localization")


def saved(readings, folder):
    save_map(run(readings).slam, folder / "map.loopy")
    return folder / "map.loopy"


@pytest.fixture(scope="module")
def building(tmp_path_factory):
    return saved(lap()[1], tmp_path_factory.mktemp("building"))


def next_day(slam, start, end=np.inf, *, has_wheels=True):
    """The steps and their errors. The odometry starts somewhere else."""
    drive, readings = lap(seed=1)

    def elsewhere(reading):
        pose = se2.compose((30.0, -9.0, 2.0), (reading.x, reading.y, reading.yaw))
        return dict(zip(("x", "y", "yaw"), pose, strict=True))

    steps = [
        step
        for each in changed(readings, Odometry, elsewhere)
        if isinstance(each, Transform) or start <= each.stamp - START_STAMP < end
        if has_wheels or not isinstance(each, Odometry)
        for step in slam.add(each)
    ]
    steps += slam.finish()
    truth = drive.route.at(np.array([step.stamp for step in steps]) - START_STAMP)
    return steps, np.hypot(*(np.array([step.pose for step in steps]) - truth).T[:2])


@pytest.mark.parametrize(("start", "has_wheels"), [(0, True), (9, True), (20, True), (15, False)])
def test_the_robot_finds_itself_among_walls(building, start, has_wheels):
    steps, errors = next_day(load_map(building, FROZEN), start, start + 15, has_wheels=has_wheels)
    assert steps[0].stamp - START_STAMP < start + 10
    assert steps[-1].state == State.LOCALIZED
    assert errors.max() < 0.15


def test_another_building_is_not_taken_for_it(building):
    world = world_of(box(-4, -2.5, 30, 2), box(3, 1, 4, 2), box(9, -2.5, 12, -1.6))
    drive, slam = (
        Drive(world, Route.through([(0, 0), (25, 0)], 1.6), LASER),
        load_map(building, FROZEN),
    )
    assert [step for each in drive.readings() for step in slam.add(each)] == []


def test_a_map_of_walls_is_continued(tmp_path):
    slam = load_map(saved(lap(corners=5)[1], tmp_path), Config())
    inherited = len(slam.mapper.scans.store)
    steps, errors = next_day(slam, 3)
    assert steps[-1].state == State.MAPPING
    assert errors.max() < 0.2
    assert len(slam.mapper.scans.store) > 2 * inherited
    save_map(slam, tmp_path / "both.loopy")
    store = load_map(tmp_path / "both.loopy", FROZEN).mapper.scans.store
    walls = centres_of(whole_raster(store, 0.05, 10**7), OCCUPIED)
    assert (walls[:, 1] > 12).sum() > 200
    assert np.percentile(distances_to_walls(walls), 99) < 0.12
