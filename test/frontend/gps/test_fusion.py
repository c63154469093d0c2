import math
from dataclasses import replace

import numpy as np
import pytest

from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.readings import Fix
from loopy_sam_ros.sim import faults
from loopy_sam_ros.sim.scoring import inside_95
from support.drives import RECEIVER, Walk, with_fixes
from support.runs import run

CONFIG = Config(datum=RECEIVER.origin, gps_mount=RECEIVER.mount)


def errors_of(result, walk, receiver=RECEIVER):
    return result.errors(walk.stamps, receiver.east_north(walk.poses[:, :2]))


@pytest.mark.parametrize("engine", SETTINGS["engine"].choices)
@pytest.mark.parametrize("heading", [0.0, 2.0, math.pi, -1.2])
def test_the_map_turns_to_the_east_without_bending(engine, heading):
    walk, receiver = Walk(), replace(RECEIVER, heading=heading)
    result = run(with_fixes(walk, receiver), replace(CONFIG, engine=engine))
    assert errors_of(result, walk, receiver).max() < 0.5
    score = walk.score(result)
    assert (score.rmse < 0.04, score.precision) == (True, 1)
    assert result.steps[0].datum is None
    assert (result.steps[-1].datum.latitude, result.steps[-1].altitude) == (46.5, 600)


@pytest.mark.parametrize("engine", SETTINGS["engine"].choices)
def test_odometry_and_gps_alone_give_true_ellipses(engine):
    inside = []
    for seed in range(4):
        walk = Walk(seed=seed, scale=1.04, turn_scale=0.93)
        result = run(with_fixes(walk, laser=False), replace(CONFIG, engine=engine))
        assert np.median(errors_of(result, walk)) < 0.6
        rows = [row for row, step in enumerate(result.steps) if step.datum]
        online = np.array([result.steps[row].pose[:2] for row in rows])
        covariances = np.array([result.steps[row].covariance[:2, :2] for row in rows])
        inside.append(inside_95(online - RECEIVER.east_north(walk.poses[rows, :2]), covariances))
    assert np.concatenate(inside).mean() > 0.9


def test_gps_may_appear_late_and_the_first_good_fix_is_the_origin():
    walk = Walk()
    readings = list(faults.fixes_when(with_fixes(walk), lambda stamp: stamp > 30))
    stray, *_ = fixes = [reading for reading in readings if isinstance(reading, Fix)]
    stray.latitude += 3
    result = run(readings, replace(CONFIG, datum=()))
    origin = result.slam.mapper.datum
    assert (origin.latitude, origin.longitude) == (fixes[2].latitude, fixes[2].longitude)
    truth = RECEIVER.east_north(walk.poses[:, :2]) + origin.to_local(*RECEIVER.origin)
    assert result.errors(walk.stamps, truth).max() < 1.0


@pytest.mark.parametrize("laser", [True, False])
def test_jumps_hardly_move_the_result(laser):
    readings = with_fixes(Walk(), laser=laser)
    clean, jumpy = run(readings, CONFIG), run(faults.jumping_fixes(readings, share=0.1), CONFIG)
    assert jumpy.errors(clean.stamps, clean.poses).max() < 0.15
    assert jumpy.slam.dropped["fix_jump"] > 5


def test_gps_wins_back_a_robot_whose_odometry_went_astray():
    walk = Walk(speed=1.0)
    walk.jolt(40, (10.0, 0.0, 0.5))
    result = run(with_fixes(walk, laser=False), CONFIG)
    assert math.dist(result.steps[-1].pose[:2], RECEIVER.east_north(walk.poses[-1, :2])) < 1.5


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"has_fix": False}, "fix_no_position"),
        ({"latitude": 0.0, "longitude": 0.0}, "fix_no_position"),
        ({"covariance": 1e300 * np.eye(2)}, "fix_no_position"),
        ({"latitude": math.nan}, "fix_invalid"),
        ({"latitude": -46.5}, "fix_far_from_datum"),
        ({"covariance": np.zeros((2, 2))}, None),
        ({"covariance": np.full((2, 2), math.nan), "altitude": math.nan}, None),
    ],
)
def test_bad_fixes_are_counted(change, reason):
    readings = with_fixes(Walk(), laser=False)
    slam = run([replace(r, **change) if isinstance(r, Fix) else r for r in readings], CONFIG).slam
    assert list(slam.dropped) == ([reason] if reason else [])
    assert (slam.mapper.datum is None) == bool(reason)
