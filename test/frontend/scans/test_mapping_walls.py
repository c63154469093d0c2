"""Whole drives among walls."""

from dataclasses import replace

import numpy as np
import pytest

from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.frontend.scans.occupancy import FREE, OCCUPIED, Occupancy, whole_raster
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.readings import Imu, Odometry, Transform
from loopy_sam_ros.sim.buildings import corridor
from loopy_sam_ros.sim.drive import START_STAMP, Drive
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.scenarios import SCENARIOS
from loopy_sam_ros.sim.sensors import integrate
from loopy_sam_ros.sim.world import Walker
from loopy_sam_ros.slam import SlamCore
from support.lasers import changed
from support.rooms import (
    BUILDING,
    LASER,
    WHEELS,
    blind_between,
    centres_of,
    distances_to_walls,
    lap,
    lost_lap,
)
from support.runs import run


def rmse(drive, result):
    return result.score(*drive.truth()).rmse


def without_odometry(readings, until=np.inf):
    return [
        r
        for r in readings
        if not (isinstance(r, Odometry) and r.stamp < START_STAMP + until)
        and (not isinstance(r, Transform) or r.static)
    ]


@pytest.mark.parametrize("engine", SETTINGS["engine"].choices)
def test_walls_give_the_path_a_loop_and_a_crisp_grid(engine):
    drive, readings = lap()
    result = run(readings, Config(engine=engine))
    assert rmse(drive, result) < 0.03
    assert result.slam.mapper.statistics()["scan_ties"] > 3
    assert result.slam.warnings() == []
    raster = whole_raster(result.slam.mapper.scans.store, 0.05, 10**7)
    walls = centres_of(raster, OCCUPIED)
    assert len(walls) > 2000
    assert np.percentile(distances_to_walls(walls), 99) < 0.1
    x, y = centres_of(raster, FREE).T
    assert not ((abs(x - 7) < 6.3) & (abs(y - 5) < 2.8)).any()


def test_one_setting_turns_it_off():
    drive, readings = lap(corners=6)
    result = run(readings, Config(use_scan_matching=False))
    assert rmse(drive, result) > 0.1
    assert len(result.slam.mapper.scans.store) == 0


def test_a_laser_alone_is_enough():
    drive, readings = lap()
    result = run(blind_between(without_odometry(readings), 0, 0.15))
    assert rmse(drive, result) < 0.05
    assert result.stamps[0] < START_STAMP + 0.2


def test_a_gyro_carries_the_heading_through_a_blind_turn():
    drive, readings = lap(corners=6)
    times = np.arange(0, drive.route.duration, 0.02)
    rates = np.gradient(np.interp(times, drive.route.times, drive.route.poses[:, 2]), times)
    gyro = [
        Imu(START_STAMP + time, None, (0.0, 0.0, rate), (0.0, 0.0, 9.81))
        for time, rate in zip(times.tolist(), rates.tolist(), strict=True)
    ]
    turn = times[rates.argmax()]
    scans = blind_between(without_odometry(readings), turn - 1, turn + 0.5)
    result = run(sorted(scans + gyro, key=lambda reading: reading.stamp))
    errors = result.poses[:, 2] - drive.route.at(result.stamps - START_STAMP)[:, 2]
    assert abs(se2.wrap_all(errors)).max() < 0.02


def test_odometry_that_never_moves_or_comes_late_does_no_harm():
    drive, readings = lap(corners=6)
    dead = run(changed(readings, Odometry, lambda _: {"x": 0.0, "y": 0.0, "yaw": 0.0}))
    assert rmse(drive, dead) < 0.05
    assert any("never moves" in note for note in dead.slam.notes)
    assert rmse(drive, run(without_odometry(readings, until=8))) < 0.05


def test_a_speed_without_a_sign_gets_it_from_the_scans():
    times = np.arange(0, 20, 0.02)
    poses = np.column_stack([4 * (1 - np.cos(times / 2)), 0 * times, 0 * times])
    drive = Drive(BUILDING, Route(times, poses), LASER, WHEELS)
    stamps, truth = drive.truth()
    unsigned = integrate(truth[0], abs(se2.between_all(truth[:-1], truth[1:])))
    odometry = [Odometry(t, *pose) for t, pose in zip(stamps, unsigned.tolist(), strict=True)]
    others = without_odometry(drive.readings())
    result = run(sorted(others + odometry, key=lambda reading: reading.stamp))
    assert rmse(drive, result) < 0.05
    assert any("no sign" in note for note in result.slam.notes)


def test_passers_by_leave_no_trace():
    drive, _ = lap(corners=4)
    times = np.array([0.0, 12.0])
    tracks = [((12, 1), (0, 1)), ((2, -0.9), (15, -0.9)), ((9, -0.8), (-2, 1.2))]
    walkers = tuple(Walker(times, np.array(track, float), 0.45) for track in tracks)
    drive = replace(drive, world=replace(BUILDING, walkers=walkers))
    result = run(drive.readings())
    raster = whole_raster(result.slam.mapper.scans.store, 0.05, 10**7)
    assert rmse(drive, result) < 0.03
    assert (distances_to_walls(centres_of(raster, OCCUPIED)) > 0.2).mean() < 0.02


def test_in_a_bare_corridor_the_covariance_grows_along_it():
    drive = Drive(*corridor(60.0), LASER)
    readings = list(drive.readings())
    result = run(readings)
    middle, end = (np.sqrt(result.steps[at].covariance.diagonal()) for at in (200, -1))
    assert end[0] > 1.3 * middle[0] > 0.05
    assert abs(result.steps[-1].pose[1] - drive.route.poses[-1, 1]) < 0.1
    assert any("add wheel odometry" in w for w in run(without_odometry(readings)).slam.warnings())


def test_a_loop_is_found_after_a_wide_drift_and_the_grid_follows_it():
    drive, readings = lost_lap()
    slam, widest = SlamCore(), 0.0
    store = slam.mapper.scans.store
    occupancy = Occupancy(store, 0.05, 10**7)
    for count, reading in enumerate(readings):
        for step in slam.add(reading):
            truth = drive.route.at(np.array([step.stamp - START_STAMP]))[0]
            widest = max(widest, np.hypot(*(step.pose - truth)[:2]))
        if count % 100 == 0:
            occupancy.update(store.poses(range(len(store))))
    slam.finish()
    occupancy.update(store.poses(range(len(store))))
    assert widest > 0.8
    assert slam.mapper.statistics()["scan_loops"] >= 1
    assert np.percentile(distances_to_walls(centres_of(occupancy.raster(), OCCUPIED)), 95) < 0.12


def test_a_grid_past_its_limit_gets_coarser():
    store = run(lap(corners=4)[1]).slam.mapper.scans.store
    raster = whole_raster(store, 0.05, 100_000)
    assert raster.resolution == 0.2
    assert np.percentile(distances_to_walls(centres_of(raster, OCCUPIED)), 99) < 0.2


def test_one_graph_serves_the_whole_farm():
    drive = SCENARIOS["farm"](11)
    result = run(drive.readings())
    verdict = result.judge(drive, 1.0)
    assert verdict.score.rmse < 0.06
    assert verdict.score.recall > 0.95
    assert verdict.poses_inside.mean() > 0.8
    assert min(result.slam.mapper.statistics()[key] for key in ("scan_ties", "fixes")) > 5
