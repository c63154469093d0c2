"""Odometry of odd frames, TF over time, and tilt."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.sensors.frames import FrameTree
from loopy_sam_ros.frontend.sensors.twist import pose_of
from loopy_sam_ros.geometry import rigid, se2
from loopy_sam_ros.readings import Detections, Imu, Odometry, Scan, Transform
from loopy_sam_ros.sim.drive import START_STAMP
from loopy_sam_ros.sim.spatial.hill_drive import over_hills
from loopy_sam_ros.slam import SlamCore
from support.drives import Walk
from support.lasers import changed, score, slalom
from support.runs import run

TURNS = {
    "tilted": (0, 0.4, 0),
    "inverted": (math.pi, 0, 0),
    "optical": (-math.pi / 2, 0, -math.pi / 2),
    "up": (0, math.pi / 2, 0.3),
}


@pytest.mark.parametrize("seed", range(10))
def test_rigid_motions_agree_with_scipy(seed):
    (a, b), shift = Rotation.random(2, seed), np.random.default_rng(seed).normal(size=3)
    first, second = (rigid.Rigid(tuple(shift), tuple(turn.as_quat())) for turn in (a, b))
    both = rigid.compose(rigid.inverse(first), rigid.compose(first, second))
    np.testing.assert_allclose(np.hstack(both), np.hstack(second), atol=1e-12)
    np.testing.assert_allclose(rigid.rotate(first.turn, shift), a.apply(shift))
    np.testing.assert_allclose(rigid.angles_of(first.turn), a.as_euler("xyz"))
    assert (Rotation.from_quat(rigid.from_angles(*a.as_euler("xyz"))) * a.inv()).magnitude() < 1e-9
    third = a * Rotation.from_rotvec((a.inv() * b).as_rotvec() / 3)
    assert (
        Rotation.from_quat(rigid.interpolate(first, second, 1 / 3).turn) * third.inv()
    ).magnitude() < 1e-9


@pytest.mark.parametrize("starts_at_the_sensor", [False, True])
@pytest.mark.parametrize("name", TURNS)
def test_odometry_of_a_sensor_gives_the_map_of_the_base(name, starts_at_the_sensor):
    walk = Walk([(0, 0), (15, 0), (25, 8)])
    mount = rigid.Rigid((0.0, 0.0, 0.5), rigid.from_angles(*TURNS[name]))
    frame = rigid.inverse(mount) if starts_at_the_sensor else rigid.IDENTITY

    def of_sensor(reading):
        (x, y, z), turn = rigid.compose(frame, rigid.compose(pose_of(reading), mount))
        angles = dict(zip(("roll", "pitch", "yaw"), rigid.angles_of(turn), strict=True))
        return {"x": x, "y": y, "z": z, "child_frame": "camera", **angles}

    plain = walk.readings()
    odd = changed(plain, Odometry, of_sensor)
    result = run([*odd[:4], Transform(0.0, "base_link", "camera", *mount, True), *odd[4:]])
    np.testing.assert_allclose(result.poses, run(plain).poses, atol=1e-3)
    last, reported = result.steps[-1], pose_of([r for r in odd if isinstance(r, Odometry)][-1])
    x, y, yaw = last.map_from_odom
    published = rigid.Rigid(
        (x, y, 0.0), rigid.multiply(rigid.from_angles(0, 0, yaw), last.level_from_odom)
    )
    base = rigid.compose(published, rigid.compose(reported, rigid.inverse(mount)))
    np.testing.assert_allclose(base.shift[:2], last.pose[:2], atol=1e-6)


def test_odometry_that_has_only_a_twist():
    drive, readings = slalom()
    poses = np.array([(r.x, r.y, r.yaw) for r in readings if isinstance(r, Odometry)])
    speeds = iter(
        np.vstack([np.zeros(3), se2.between_all(poses[:-1], poses[1:])]) * drive.wheels.rate
    )

    def twist_only(_):
        forward, left, turn = next(speeds)
        return {"x": 0.0, "y": 0.0, "yaw": 0.0, "twist": (forward, left, 0.0, 0.0, 0.0, turn)}

    result = run(changed(readings, Odometry, twist_only))
    assert score(drive, result).rmse < 0.02
    assert "integrating its twist" in result.slam.notes[0]


def test_a_moving_joint_is_read_at_each_stamp():
    tree = FrameTree([])
    for stamp in range(4):
        tree.set_transform(
            Transform(stamp, "base", "head", (stamp, 0, 0), rigid.from_angles(0, 0, stamp / 2))
        )
    np.testing.assert_allclose(
        np.hstack(tree.lookup("base", "head", 1.5)), (1.5, 0, 0, *rigid.from_angles(0, 0, 0.75))
    )
    assert (tree.is_behind("base", "head", 3.2, 1.0), tree.is_behind("base", "head", 2.5, 1.0)) == (
        True,
        False,
    )


def test_detections_from_a_panning_head_whose_tf_comes_late():
    walk, readings = Walk([(0, 0), (15, 0), (25, 8)]), []
    for reading in walk.readings():
        if isinstance(reading, Detections):
            pan = math.sin(2 * reading.stamp)
            points = se2.transform_points((0, 0, -pan), reading.points)
            head = Transform(
                reading.stamp, "base_link", "head", (0, 0, 1), rigid.from_angles(0, 0, pan)
            )
            readings += [replace(reading, points=points, frame="head"), head]
        else:
            readings.append(reading)
    found = walk.score(run(readings))
    assert (found.rmse < 0.05, found.precision) == (True, 1)


@pytest.fixture(scope="module")
def hills():
    drive = over_hills(slalom(legs=5)[0], 0.25, has_imu=True, is_skid_steer=True)
    return drive, list(drive.readings())


def test_an_imu_levels_steep_ground_and_the_ellipses_hold(hills):
    drive, readings = hills
    levelled, flat = (run(readings, Config(use_imu=use)).judge(drive) for use in (True, False))
    assert levelled.score.rmse < min(0.03, flat.score.rmse / 2)
    assert levelled.landmarks_inside.mean() > 0.8


def test_an_imu_without_an_orientation_finds_the_tilt():
    slam, up = SlamCore(), np.array([math.sin(0.2), 0.0, math.cos(0.2)])
    for stamp in np.arange(0, 6, 0.02).tolist():
        slam.add(Odometry(stamp, stamp, 0.0, 0.0))
        steps = slam.add(Imu(stamp, None, (0.0, 0.0, 0.0), tuple(9.81 * up)))
    steps = slam.add(Odometry(6.1, 6.1, 0.0, 0.0)) or steps
    assert steps[-1].pose[0] == pytest.approx(6.1 * math.cos(0.2), abs=0.02)


@pytest.mark.parametrize(("unit", "expected"), [(1.0, 4.1), (57.3, 5.0)])
def test_without_a_laser_a_gyro_on_its_side_mends_skidding_turns(unit, expected):
    """The wheels overstate 4 rad by a quarter. The first half radian only tests the gyro."""
    slam, yaw, place, steps = SlamCore(), 0.0, 0j, []
    for stamp in np.arange(0, 20, 0.05).tolist():
        rate = 0.4 * (8 <= stamp < 18)
        yaw, place = yaw + 1.25 * rate * 0.05, place + 0.05 * np.exp(1j * yaw)
        slam.add(Imu(stamp, None, (0.0, unit * (rate + 0.01), 0.0), (0.0, 9.81, 0.0), "imu"))
        steps += slam.add(Odometry(stamp, place.real, place.imag, yaw))
    assert math.remainder(steps[-1].pose[2] - expected, math.tau) == pytest.approx(0, abs=0.04)


def test_an_imu_that_cannot_be_placed_is_named(hills):
    readings = [r for r in hills[1] if not (isinstance(r, Transform) and r.child == "imu")]
    slam = run([r for r in readings if r.stamp < START_STAMP + 3 and not isinstance(r, Scan)]).slam
    assert ["no TF from 'base_link' to 'imu'" in text for text in slam.warnings()] == [True]
