"""The faults of real robots, each on a short simulated drive whose answer is known."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from loopy_sam_ros.config import Config
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.readings import Fix, Odometry, Scan, Transform
from loopy_sam_ros.sim import faults
from loopy_sam_ros.sim.drive import START_STAMP, Drive
from loopy_sam_ros.sim.receiver import Receiver
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.sensors import Laser, Wheels
from loopy_sam_ros.sim.world import World, scatter_trunks, wall
from support.runs import run

ROUTE = Route.through([(0, 0), (12, 0), (22, 6), (26, 18)], speed=3.0)
TRUNKS = scatter_trunks(
    ROUTE.poses[::10, :2], np.empty((0, 2, 2)), np.random.default_rng(0), reach=8.0
)
TRUNKS = TRUNKS[TRUNKS[:, 0] > 0]  # the laser never sees those behind the start
LASER = Laser(rate=5.0, beams=541, angle_increment=math.radians(0.5))
GPS = Receiver(wander_sigma=0.05, white_sigma=0.1)
DRIVE = Drive(
    World(TRUNKS, np.full(len(TRUNKS), 0.4)),
    ROUTE,
    LASER,
    Wheels(rate=20.0, scale=1.03, heading_bias=0.004),
    gps=GPS,
)
MIDWAY = START_STAMP + 7.0


@pytest.fixture(scope="module")
def with_gps():
    return list(DRIVE.readings())


@pytest.fixture(scope="module")
def readings(with_gps):
    return list(faults.without_fixes(with_gps))


@pytest.fixture(scope="module")
def clean(readings):
    return run(readings)


def assert_is_right(result):
    """Odometry alone ends over a metre off. A mirrored or misplaced laser finds no trunk."""
    score = result.score(*DRIVE.truth(), TRUNKS)
    assert score.rmse < 0.05
    assert score.precision == 1
    assert score.recall == 1
    assert result.errors(*DRIVE.truth()).max() < 0.3


def test_the_clean_drive_is_right_and_its_odometry_is_not(clean, readings):
    assert_is_right(clean)
    blind = run(r for r in readings if not isinstance(r, Scan))
    assert blind.errors(*DRIVE.truth()).max() > 1


@pytest.mark.parametrize(
    "fault",
    [
        faults.laser_upside_down,
        faults.laser_turned,
        partial(faults.laser_turned, yaw=1.0),
        faults.laser_clockwise,
        *(partial(faults.no_return_as, value=value) for value in (math.nan, -math.inf, 0.0)),
        faults.odometry_as_tf,
        faults.duplicated,
        partial(faults.delayed, kind=Transform, seconds=0.8),
        partial(faults.delayed, kind=Scan, seconds=0.8),
        partial(faults.delayed, kind=Odometry, seconds=0.8),
        partial(faults.frames_prefixed, prefix="/"),
        lambda readings: faults.frames_prefixed(faults.odometry_as_tf(readings), "robot/"),
    ],
)
def test_faults_that_lose_nothing_change_nothing(fault, readings, clean):
    result = run(fault(readings))
    np.testing.assert_allclose(result.poses, clean.poses, atol=1e-6)


@pytest.mark.parametrize(
    "fault",
    [
        faults.laser_from_zero,
        faults.varying_beams,
        faults.cut_off_scans,
        faults.lost_beams,
        partial(faults.odometry_reset, stamp=MIDWAY),
        partial(faults.odometry_reset, stamp=START_STAMP + 1.5),
        partial(faults.odometry_gap, start=MIDWAY, seconds=2.0),
        lambda readings: faults.odometry_as_tf(faults.odometry_reset(readings, MIDWAY)),
    ],
)
def test_faults_that_lose_a_little_still_give_the_map(fault, readings):
    assert_is_right(run(fault(readings)))


@pytest.mark.parametrize("kind", [Odometry, Scan])
@pytest.mark.parametrize("seconds", [-3.0, -1e9, 1e6])
def test_one_wrong_stamp_costs_one_reading(kind, seconds, readings, clean):
    result = run(faults.restamped(readings, kind, seconds, after=MIDWAY, count=1))
    assert_is_right(result)
    assert not result.slam.intake.time_has_restarted
    assert result.slam.dropped.total() == 1
    assert len(result.steps) >= len(clean.steps) - 1


def test_a_loop_is_noticed_and_spares_the_map(readings, clean):
    result = run(faults.looped(readings))
    assert result.slam.intake.time_has_restarted
    np.testing.assert_allclose(result.poses, clean.poses, atol=1e-6)


@pytest.mark.parametrize("clockwise", [False, True])
def test_a_trunk_that_stays_on_the_seam_is_one_landmark(clockwise):
    laser = replace(LASER, mount=(0.0, 0.0, 0.0), beams=720, angle_min=0.0)
    world = World(np.array([[8.0, 0.0]]), np.array([0.5]))
    drive = Drive(world, Route.through([(0, 0), (2, 0), (4, 0)], speed=1.5), laser)
    readings = list(drive.readings())
    assert all(np.isfinite(r.ranges[[0, -1]]).all() for r in readings if isinstance(r, Scan))
    landmarks = run(faults.laser_clockwise(readings) if clockwise else readings).slam.landmarks()
    np.testing.assert_allclose(landmarks.positions, world.trunks, atol=0.08)
    np.testing.assert_allclose(landmarks.diameters, 0.5, atol=0.08)


@pytest.mark.parametrize("share", [0.0, 0.05, 0.2])
def test_walls_give_no_landmarks_and_without_matching_the_odometry(share):
    yard = wall((-3, -3), (30, -3), (30, 22), (20, 22), (20, 10), (-3, 3), (-3, -3))
    drive = replace(DRIVE, world=World(np.empty((0, 2)), np.empty(0), yard), gps=None)
    readings = list(faults.lost_beams(drive.readings(), share))
    assert run(readings).score(*drive.truth()).rmse < 0.02
    result = run(readings, Config(use_scan_matching=False))
    assert len(result.slam.landmarks().ids) == 0
    odometry = np.array([step.odom_from_base for step in result.steps])
    np.testing.assert_allclose(result.poses, se2.between_all(odometry[0], odometry), atol=1e-6)


def assert_is_on_earth(result, origin):
    frame, datum = LocalFrame(*origin), result.slam.mapper.datum
    found = [frame.to_local(*datum.to_geodetic(x, y)) for x, y, _ in result.poses]
    true = GPS.east_north(ROUTE.at(result.stamps - START_STAMP)[:, :2])
    assert np.hypot(*(found - true).T).max() < 0.5


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"share": 0.3, "has_fix": False, "latitude": 46.50002}, "fix_no_position"),
        ({"share": 0.3, "latitude": 0.0, "longitude": 0.0}, "fix_no_position"),
        ({"share": 0.3, "latitude": math.nan}, "fix_invalid"),
        ({"share": 0.3, "covariance": np.eye(2) * 1e308}, "fix_no_position"),
        ({"share": 0.5, "covariance": np.zeros((2, 2))}, None),
        ({"share": 0.5, "covariance": np.full((2, 2), math.nan)}, None),
        ({"altitude": math.nan}, None),
    ],
)
def test_bad_fixes_leave_the_track_in_place(fields, reason, with_gps):
    result = run(faults.spoilt_fixes(with_gps, **fields))
    assert_is_on_earth(result, GPS.origin)
    assert list(result.slam.dropped) == ([reason] if reason else [])


@pytest.mark.parametrize(
    ("target", "side"),
    [
        ((47.0, 12.0), lambda fix: fix.longitude > 12),  # UTM zones 32 and 33
        ((0.0, 32.5), lambda fix: fix.latitude > 0),
        ((-16.8, 180.0), lambda fix: fix.longitude > 0),
    ],
)
def test_a_drive_across_a_border(target, side, with_gps):
    halfway = GPS.east_north(ROUTE.at(np.array([7.0]))[:, :2])[0]
    source = LocalFrame(*GPS.origin).to_geodetic(*halfway)
    moved = list(faults.moved_on_earth(with_gps, source, target))
    assert {side(fix) for fix in moved if isinstance(fix, Fix)} == {False, True}
    assert_is_on_earth(run(moved), LocalFrame(*target).to_geodetic(*-halfway))
