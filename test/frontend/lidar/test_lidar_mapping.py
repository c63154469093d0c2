"""Whole drives with a 3D lidar."""

from dataclasses import replace
from itertools import takewhile

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.geometry import matrices
from loopy_sam_ros.readings import Imu, Odometry, Points, Scan
from loopy_sam_ros.sim.drive import START_STAMP
from loopy_sam_ros.sim.receiver import Receiver
from loopy_sam_ros.sim.scenarios import LIDAR_SCENARIOS
from loopy_sam_ros.sim.scoring import inside_95, match
from loopy_sam_ros.sim.spatial.lidar_scenarios import SWING_RAD, among_boxes
from loopy_sam_ros.sim.spatial.lidar_scoring import fit_in_space, judge
from loopy_sam_ros.slam import SlamCore
from support.lasers import changed
from support.runs import Run, run
from support.woods import COARSE, during, without, wood, yard


@pytest.mark.parametrize(
    ("engine", "missing"), [("qr", ()), ("wildfire", (Odometry,)), ("qr", (Odometry, Imu))]
)
def test_a_wood_is_mapped_with_any_of_the_other_sensors(engine, missing):
    drive, readings = wood()
    result = run(without(readings, *missing), Config(engine=engine))
    verdict = judge(result, drive)
    assert verdict.rmse < 0.02
    assert min(verdict.precision, verdict.recall) > 0.93
    assert np.sqrt(np.mean(verdict.diameter_errors**2)) < 0.015
    assert np.median(abs(verdict.height_errors)) < 0.05
    assert result.slam.warnings() == []
    tilt = fit_in_space(result.poses[:, :3], drive.poses_at(result.stamps)[:, :3])[0][2, :2]
    assert abs(tilt).max() < 0.025


def test_a_sensor_that_swings_in_the_hand_is_followed_and_its_gyro_is_calibrated():
    drive, readings = wood(swing=SWING_RAD, has_wheels=False)
    biased = changed(
        readings, Imu, lambda imu: {"turn_rates": np.add(imu.turn_rates, (0.02, 0, 0))}
    )
    plain, other = run(readings), run(biased)
    assert judge(other, drive).rmse < 0.03
    gap = other.slam.lidar.odometry.inertial.bias - plain.slam.lidar.odometry.inertial.bias
    assert gap == pytest.approx((0.02, 0, 0), abs=0.003)


def swapped(imu):
    return {
        name: (getattr(imu, name)[1], -getattr(imu, name)[0], getattr(imu, name)[2])
        for name in ("turn_rates", "accelerations")
    }


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda imu: {"turn_rates": np.degrees(imu.turn_rates)}, "repaired: its turn rates are in"),
        (swapped, "repaired: its axes"),
        (lambda imu: {"stamp": imu.stamp - 0.3}, "repaired: its stamps are 0.30 s behind"),
        (lambda imu: {"turn_rates": np.sin(np.multiply(imu.stamp, (3, 4, 5)))}, "is set aside"),
        (lambda imu: {"accelerations": np.negative(imu.accelerations)}, "gravity is unused"),
    ],
)
def test_an_imu_that_contradicts_the_lidar_is_repaired_or_set_aside(fault, words):
    drive, readings = wood()
    result = run(sorted(changed(readings, Imu, fault), key=lambda reading: reading.stamp))
    assert judge(result, drive).rmse < 0.02
    assert [words in text for text in result.slam.warnings()] == [True]


def test_clouds_without_times_and_with_gaps_still_map():
    drive, readings = wood()
    timeless = changed(without(readings, Imu), Points, lambda _: {"times": None})
    kept = [r for r in timeless if not (isinstance(r, Points) and 5 < r.stamp - START_STAMP < 6.5)]
    assert judge(run(kept), drive).rmse < 0.1


@pytest.mark.parametrize("boxes", [[], [(-90, 2, -1, 99, 3, 4), (-90, -3, -1, 99, -2, 4)]])
def test_an_open_field_and_a_tunnel_show_in_the_covariance(boxes):
    drive = replace(among_boxes([(0, 0), (8, 0.3), (16, 0)], np.array(boxes)), lidar=COARSE)
    readings = list(drive.readings())
    last = run(readings).steps[-1]
    along, across = np.sqrt(last.covariance.diagonal()[:2])
    assert along > 0.1
    assert (across < along / 3) == bool(boxes)
    error = np.subtract(last.pose[:2], drive.poses_at(np.array([last.stamp]))[:, :2])
    assert inside_95(error, last.covariance[None, :2, :2]).all()
    blind = run(without(readings, Odometry)).slam
    assert ["add wheel odometry" in text for text in blind.warnings()] == [True]


@pytest.mark.parametrize(
    ("place", "engine"), [(yard, "qr"), *((wood, e) for e in SETTINGS["engine"].choices)]
)
def test_a_loop_is_closed_after_a_wide_drift(place, engine):
    """The lidar is blind through the far side, where the wheels slip."""

    def slip(stamp):
        return np.interp(stamp - START_STAMP, (10, 16), (0, 1.5))

    drive, readings = yard() if place is yard else wood(is_ring=True)
    readings = changed(readings, Odometry, lambda each: {"x": each.x + slip(each.stamp)})

    def blinded(sweep):
        is_blind = 9 < sweep.stamp - START_STAMP < 17
        return {"points": np.empty((0, 3)), "times": None} if is_blind else {}

    slam, steps = SlamCore(Config(engine=engine)), []
    for reading in changed(readings, Points, blinded):
        steps += slam.add(reading)
    result = Run(slam, steps + slam.finish())
    truth = drive.poses_at(result.stamps)[:, :2]
    online = np.hypot(*(np.array([step.pose[:2] for step in result.steps]) - truth).T)
    assert online.max() > 0.5
    assert online[-20:].max() < 0.08
    assert slam.lidar.statistics()["lidar_loops"] >= 1
    assert slam.warnings() == []
    if place is wood:
        stems = slam.landmarks().positions
        assert len(match(stems, drive.world.trunks, 0.4)[0]) > 0.95 * len(stems)


def test_gps_gives_the_map_its_place_and_its_height():
    gps = Receiver(wander_sigma=0.0, white_sigma=0.03)
    drive = wood()[0]
    result = run(replace(drive, gps=gps).readings())
    lidar, truth = result.slam.lidar, drive.poses_at(result.stamps)
    frame = matrices.from_planar((*lidar.datum.to_local(*gps.origin), gps.heading))
    frame[2, 3] = gps.altitude - lidar.antenna.altitude
    assert abs(matrices.apply(frame, truth[:, :3]) - result.poses[:, :3]).max() < 0.1
    assert result.steps[-1].altitude == pytest.approx(gps.altitude + truth[-1, 2], abs=0.15)


def test_scans_come_first_unless_the_lidar_is_named():
    clouds = during(wood()[1], 0, 3)
    scans = [Scan(START_STAMP + time, np.full(90, 5.0), 0.0, 0.02, 0.1, 9.0) for time in (0.4, 2)]
    both = sorted(clouds + scans, key=lambda reading: reading.stamp)
    planar, spatial = run(both), run(both, Config(points_topic="points"))
    assert not any(step.spatial for step in planar.steps)
    assert all(step.spatial for step in spatial.steps)
    assert ["points_topic" in note for note in planar.slam.notes] == [True]


def test_junk_clouds_are_survived_and_named():
    rng, slam = np.random.default_rng(0), SlamCore()
    odd = [np.full((500, 3), np.nan), np.full((500, 3), 1e30), np.ones((5000, 3)), np.zeros((0, 3))]
    clouds = [*(rng.uniform(-30, 30, (size, 3)) for size in (5, 3000, 8, 200)), *odd] * 3
    steps = [step for rank, each in enumerate(clouds) for step in slam.add(Points(rank / 5, each))]
    steps += slam.finish()
    assert np.isfinite([step.spatial.pose for step in steps]).all()
    assert len(steps) == len(clouds)
    assert any("usable points" in text for text in slam.warnings())


def test_clouds_that_go_missing_get_a_warning():
    rng, readings = np.random.default_rng(0), during(wood()[1], 0, 10)
    kept = [each for each in readings if not isinstance(each, Points) or rng.random() < 0.6]
    assert any("clouds are missing" in text for text in run(kept).slam.warnings())


def first_seconds(seed, seconds):
    drive = LIDAR_SCENARIOS["lidar"](seed)
    readings = takewhile(lambda each: each.stamp < START_STAMP + seconds, drive.readings())
    return drive, run(without(readings, Odometry, Imu))


def test_rings_on_open_ground_do_not_lock_the_tilt():
    drive, result = first_seconds(18, 6)
    found, true = (
        Rotation.from_quat(poses[0, 3:]).inv() * Rotation.from_quat(poses[:, 3:])
        for poses in (result.poses, drive.poses_at(result.stamps))
    )
    assert (true.inv() * found).magnitude().max() < 0.015


def test_a_start_across_a_slope_keeps_its_heading():
    first = matrices.from_numbers(first_seconds(13, 3)[1].poses[0].tolist())
    assert abs(first[2, :2]).min() > 0.04
    assert abs(matrices.planar(first)[2]) < 0.001
