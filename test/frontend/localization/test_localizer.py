import math
from dataclasses import replace

import numpy as np
import pytest

from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.estimates import State
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.io.maps.map_file import load_map, save_map
from loopy_sam_ros.readings import Detections, Fix
from loopy_sam_ros.sim.scoring import Run, inside_95
from support.drives import RECEIVER, WINDING, Walk, ring, with_fixes
from support.runs import run

FROZEN = Config(mode="localization", gps_mount=RECEIVER.mount)
LANE = [(0, 0), (20, 0), (40, 0), (60, 0)]


def saved(readings, folder, config=None):
    save_map(run(readings, config).slam, folder / "map.loopy")
    return folder / "map.loopy"


@pytest.fixture(scope="module")
def park(tmp_path_factory):
    return saved(Walk().readings(), tmp_path_factory.mktemp("park"))


def next_day(waypoints=WINDING, trunks=None, seed=1):
    """Other noise among the same trees, and odometry that starts somewhere else."""
    walk = Walk(waypoints, seed)
    walk.trunks = Walk().trunks if trunks is None else trunks
    walk.odometry = se2.compose_all(np.array([40.0, -7.0, 2.0]), walk.odometry)
    return walk


def feed(slam, readings, start=0.0):
    steps = [step for reading in readings if reading.stamp >= start for step in slam.add(reading)]
    return steps + slam.finish()


def errors(steps, walk):
    rows = np.searchsorted(walk.stamps, [step.stamp for step in steps])
    return np.array([step.pose[:2] for step in steps]).reshape(-1, 2) - walk.poses[rows, :2]


def in_state(steps, state):
    return [step for step in steps if step.state == state]


@pytest.mark.parametrize("start", [0, 11, 23, 37])
@pytest.mark.parametrize("ids", [False, True])
def test_the_robot_finds_itself_from_nothing(park, tmp_path, start, ids):
    walk, slam = (
        next_day(),
        load_map(saved(Walk().readings(ids=True), tmp_path) if ids else park, FROZEN),
    )
    before, steps = slam.landmarks().positions, feed(slam, walk.readings(ids=ids), start)
    assert steps[0].stamp < start + 6
    assert in_state(steps, State.LOCALIZED) == steps
    assert abs(errors(steps, walk)).max() < 0.3
    assert (
        inside_95(errors(steps, walk), np.array([s.covariance[:2, :2] for s in steps])).mean() > 0.9
    )
    np.testing.assert_array_equal(slam.landmarks().positions, before)
    np.testing.assert_allclose(Run(slam, steps).poses[:, :2], [s.pose[:2] for s in steps], atol=0.1)


@pytest.mark.parametrize("seed", range(2, 6))
def test_another_wood_is_never_taken_for_this_one(park, seed):
    slam = load_map(park, FROZEN)
    assert feed(slam, Walk(seed=seed).readings()) == []
    assert slam.state == State.SEARCHING


def test_a_wrong_hint_is_only_a_guess_until_the_trees_correct_it(park):
    walk, slam = next_day(), load_map(park, replace(FROZEN, map_start_pose=(20, 20, 1)))
    steps = feed(slam, walk.readings(blind=(0, 2)))
    assert (steps[0].state, steps[0].pose, steps[-1].state) == (
        "guessing",
        (20, 20, 1),
        "localized",
    )
    assert abs(errors(in_state(steps, State.LOCALIZED), walk)).max() < 0.3


def test_a_kidnapped_robot_says_that_it_is_lost_and_recovers(park):
    walk = next_day()
    kept = (walk.stamps < 15) | (walk.stamps > 35)
    cut = np.searchsorted(walk.stamps, 15)
    walk.poses, walk.stamps, odometry = (
        walk.poses[kept],
        walk.stamps[: kept.sum()],
        walk.odometry[kept],
    )
    odometry[cut:] = se2.compose_all(
        odometry[cut - 1], se2.between_all(odometry[cut], odometry[cut:])
    )
    walk.odometry = odometry
    steps = feed(load_map(park, FROZEN), walk.readings())
    assert 15 < in_state(steps, State.LOST)[0].stamp < 16.5
    later = [step for step in in_state(steps, State.LOCALIZED) if step.stamp > 16.5]
    assert later[0].stamp < 22
    assert abs(errors(later, walk)).max() < 0.3


@pytest.mark.parametrize("hint", [(), (10.3, 0.2, 0.1)])
def test_in_perfect_rows_it_takes_a_hint_to_be_sure(tmp_path, hint):
    trunks = np.stack(np.meshgrid(np.arange(-9, 70, 3.0), np.arange(-10, 11, 4.0)), -1).reshape(
        -1, 2
    )
    first, walk = Walk(LANE), next_day([(10, 0), (25, 0), (40, 0)], trunks)
    first.trunks = trunks
    slam = load_map(saved(first.readings(), tmp_path), replace(FROZEN, map_start_pose=hint))
    found = in_state(feed(slam, walk.readings()), State.LOCALIZED)
    assert bool(found) == bool(hint)
    assert abs(errors(found, walk)).max(initial=0) < 0.3


def test_gps_alone_gives_a_guess_and_trees_confirm_it(tmp_path):
    path = saved(
        with_fixes(Walk()), tmp_path, Config(datum=RECEIVER.origin, gps_mount=RECEIVER.mount)
    )
    walk = next_day()
    readings = [r for r in with_fixes(walk) if r.stamp > 35 or not isinstance(r, Detections)]
    steps = feed(load_map(path, FROZEN), readings)
    walk.poses[:, :2] = RECEIVER.east_north(walk.poses[:, :2])
    assert steps[0].stamp < 15
    assert abs(errors(in_state(steps, State.GUESSING), walk)).max() < 2
    assert steps[-1].state == State.LOCALIZED
    assert abs(errors(steps[-20:], walk)).max() < 0.6


@pytest.mark.parametrize("engine", SETTINGS["engine"].choices)
def test_mapping_goes_on_from_a_saved_map(tmp_path, engine):
    walk = next_day()
    path = saved([reading for reading in Walk().readings() if reading.stamp < 25], tmp_path)
    slam = load_map(path, Config(engine=engine))
    old = slam.landmarks()
    result = Run(slam, feed(slam, walk.readings(), start=15))
    assert result.errors(walk.stamps, walk.poses).max() < 0.4
    score = walk.score(result)
    assert (score.precision, score.recall > 0.95, slam.state) == (1, True, "mapping")
    np.testing.assert_array_equal(slam.landmarks().ids[: len(old.ids)], old.ids)
    save_map(slam, path)
    assert len(load_map(path, FROZEN).mapper.keyframes) == len(slam.mapper.keyframes)


@pytest.mark.parametrize("engine", SETTINGS["engine"].choices)
def test_the_graph_stops_growing_on_worn_ground_and_grows_again_on_fresh(engine):
    walk = Walk([*ring(7, laps=8), (20, -3), (45, -5)], speed=3.0)
    result = run(walk.readings(), Config(engine=engine, most_passes=2))
    laps = np.array([step.stamp for step in result.steps if step.is_look]) * 3.0 / (7 * math.tau)
    assert ((laps > 5) & (laps < 7.5)).sum() < 20 < (laps > 8).sum()
    assert in_state(result.steps, State.MAPPING) == result.steps
    score = walk.score(result)
    assert (score.rmse < 0.06, score.precision, score.recall > 0.9) == (True, 1, True)


def test_a_map_from_a_receiver_that_counts_longitude_to_360(tmp_path):
    readings = [
        replace(r, longitude=r.longitude + 250) if isinstance(r, Fix) else r
        for r in with_fixes(Walk(WINDING[:3]))
    ]
    slam = load_map(saved(readings, tmp_path), FROZEN)
    assert slam.mapper.datum.longitude > 180
    assert feed(slam, readings)[-1].state == State.LOCALIZED


def test_a_map_saved_before_the_robot_moved_says_why_it_is_of_no_use(park, tmp_path):
    path = saved(Walk(WINDING[:2]).readings()[:2], tmp_path)
    (note,) = load_map(path, Config()).notes
    assert "too few landmarks" in note
    assert not load_map(path, Config(map_start_pose=(0, 0, 0))).notes
    assert not load_map(park, Config()).notes


def test_the_largest_id_beside_detections_without_one():
    readings = Walk(WINDING[:2]).readings(ids=True)
    first = readings[1].ids[0]
    for reading in readings[1::2]:
        reading.ids = np.where(reading.ids == first, 2**63 - 1, -1)
    ids = run(readings).slam.landmarks().ids
    assert (ids.max(), len(set(ids))) == (2**63 - 1, len(ids))
    assert len(ids) > 5
