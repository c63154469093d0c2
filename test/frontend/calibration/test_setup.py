"""Wrong clocks, sweeps and mounts: found from the drive, and put right from its start."""

import numpy as np
import pytest

from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend import opening
from loopy_sam_ros.geometry import rigid
from loopy_sam_ros.io.reports.recorder import Recorder
from loopy_sam_ros.io.text.csv_log import CsvLog
from loopy_sam_ros.readings import Fix, Odometry, Scan, Transform
from loopy_sam_ros.slam import SlamCore
from support.grounds import Visit, forest
from support.lasers import RTK, changed, score, slalom
from support.runs import run


def shifted(readings, kind, seconds, is_prompt=False):
    """With `is_prompt`, the wrong stamp is also the time of arrival."""
    readings = changed(
        readings,
        object,
        lambda r: {"received": r.stamp + seconds * (is_prompt and isinstance(r, kind))},
    )
    return sorted(
        changed(readings, kind, lambda r: {"stamp": r.stamp + seconds}), key=lambda r: r.received
    )


def test_a_sound_robot_is_left_alone():
    drive, readings = slalom(gps=RTK)
    slam = run(readings).slam
    assert (slam.corrections.found, slam.warnings()) == ({}, [])
    found = slam.calibration()
    value, sigma = found["odom_distance_scale"]
    assert abs(value - 1 / drive.wheels.scale) < 2 * sigma < 0.03
    assert "trunk_range_offset" in found


@pytest.mark.parametrize(("seconds", "is_prompt"), [(0.25, True), (-0.4, False), (2.0, False)])
def test_a_laser_on_another_clock(seconds, is_prompt):
    drive, readings = slalom()
    result = run(shifted(readings, Scan, seconds, is_prompt))
    assert result.slam.calibration()["scan_time_offset"][0] == pytest.approx(-seconds, abs=0.02)
    assert (score(drive, result).rmse < 0.03, result.slam.warnings()) == (True, [])


def test_in_a_log_a_small_offset_is_the_odometrys():
    drive, readings = slalom()
    early = changed(readings, Odometry, lambda r: {"stamp": r.stamp - 0.15})
    result = run(sorted(early, key=lambda r: (not isinstance(r, Transform), r.stamp)))
    assert result.slam.calibration()["odom_time_offset"][0] == pytest.approx(0.15, abs=0.02)
    assert score(drive, result).rmse < 0.02


def test_late_gps_stamps():
    result = run(shifted(slalom(gps=RTK)[1], Fix, 0.3, is_prompt=True))
    assert result.slam.calibration()["gps_time_offset"][0] == pytest.approx(-0.3, abs=0.04)


def test_beams_that_are_listed_against_time():
    drive, readings = slalom()

    def backwards(scan):
        last = scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1)
        return {
            "ranges": scan.ranges[::-1],
            "angle_min": last,
            "angle_increment": -scan.angle_increment,
        }

    result = run(changed(readings, Scan, backwards))
    assert (result.slam.config.sweep_direction, score(drive, result).rmse < 0.02) == (-1, True)


@pytest.mark.parametrize("told", [(0.0, 0.1, 0.05), (0.45, 0.1, 0.4), (0.45, 0.1, np.pi)])
def test_a_wrong_mount(told):
    drive, readings = slalom()
    wrong = {"translation": (*told[:2], 0.4), "q_xyzw": rigid.from_angles(0, 0, told[2])}
    result = run(changed(readings, Transform, lambda _: wrong))
    config = result.slam.config
    found = np.add(told, (config.mount_x_offset, config.mount_y_offset, config.mount_yaw_offset))
    np.testing.assert_allclose(
        np.exp(1j * found), np.exp(1j * np.array(drive.laser.mount)), atol=0.08
    )
    assert score(drive, result).rmse < 0.08


def test_a_mirrored_laser_and_wrong_units_are_named():
    readings = slalom()[1]
    mirrored = run(changed(readings, Scan, lambda scan: {"ranges": scan.ranges[::-1]}))
    assert "upside down" in mirrored.slam.warnings()[0]
    halved = run(changed(readings, Odometry, lambda r: {"x": r.x / 2, "y": r.y / 2}))
    assert "odom_distance_scale" in halved.slam.warnings()[0]


@pytest.mark.parametrize("is_calibrating", [True, False])
def test_a_fault_that_cannot_be_put_right_is_a_warning(monkeypatch, is_calibrating):
    monkeypatch.setattr(opening, "LONGEST_S", 1.0)
    slam = run(shifted(slalom()[1], Scan, 0.5), Config(self_calibrate=is_calibrating)).slam
    assert any(
        "set scan_time_offset to -0.5" in text or "to -0.49" in text for text in slam.warnings()
    )


def test_the_results_hold_each_step_once_after_mapping_again():
    readings, slam, recorder = shifted(slalom()[1], Scan, 1.0), SlamCore(), Recorder()
    for step in [*(step for reading in readings for step in slam.add(reading)), *slam.finish()]:
        recorder.record_step(step)
    stamps = recorder.results(slam).stamps
    assert len(stamps) >= sum(isinstance(reading, Scan) for reading in readings)
    assert (np.diff(stamps) > 0).all()
    assert np.diff(stamps).max() < 0.2


@pytest.mark.parametrize("robot", [2, 4])
def test_a_camera_that_sees_few_posts_is_not_trusted_over_the_wheels(data, robot):
    folder = data / "logs" / f"mrclam6_robot{robot}"
    truth = np.loadtxt(folder / "truth.tum")
    assert run(CsvLog(folder).readings()).score(truth[:, 0], truth[:, 1:3]).rmse < 0.18


@pytest.mark.parametrize("seed", range(3))
def test_a_straight_drive_says_nothing_of_the_turn_scale(seed):
    assert run(Visit(forest(seed), [(0, 0), (40, seed)], seed).readings).slam.warnings() == []
