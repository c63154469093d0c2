import math

import numpy as np
import pytest

from loopy_sam_ros.config import Config
from loopy_sam_ros.readings import MAX_BEAMS, Detections, Odometry, Scan, Transform
from loopy_sam_ros.slam import SlamCore


def feed(readings, **settings):
    slam = SlamCore(Config(**settings))
    steps = [step for reading in readings for step in slam.add(reading)]
    return slam, steps + slam.finish()


def post(stamp, frame=""):
    return Detections(stamp, np.array([[2.0, 1.0]]), np.array([5]), frame=frame)


def test_odometry_is_interpolated_to_the_scan():
    _, (step,) = feed([Odometry(0.0, 0, 0, 0), post(0.025), Odometry(0.1, 1, 2, 0.4)])
    assert (step.stamp, *step.pose) == pytest.approx((0.025, 0.25, 0.5, 0.1))


@pytest.mark.parametrize(
    ("q_xyzw", "expected"),
    [((0, 0, 0, 1), (3.5, 1)), ((0, 0, 1, 0), (-0.5, -1)), ((1, 0, 0, 0), (3.5, -1))],
    ids=["upright", "turned", "upside down"],
)
def test_the_mount_comes_from_a_chain_of_transforms_that_arrives_late(q_xyzw, expected):
    slam, _ = feed(
        [
            Odometry(0.0, 0, 0, 0, "odom", "base"),
            post(0.0, "/laser"),
            Odometry(0.1, 0, 0, 0, "odom", "base"),
            Transform(0.0, "/base", "mast", (1, 0, 1), (0, 0, 0, 1), static=True),
            Transform(0.0, "mast", "laser", (0.5, 0, 0), q_xyzw, static=True),
        ]
    )
    np.testing.assert_allclose(slam.landmarks().positions, [expected], atol=1e-9)
    assert not slam.notes


def test_the_setting_stands_in_for_a_missing_transform():
    slam, _ = feed([Odometry(0.0, 0, 0, 0), post(0.0, "laser")], sensor_mount=(1, 0, math.pi / 2))
    np.testing.assert_allclose(slam.landmarks().positions, [(0, 2)], atol=1e-9)
    assert "sensor_mount" in slam.notes[0]


def test_odometry_of_another_frame_is_carried_to_the_base():
    link = Transform(0.0, "axle", "body", (1, 0, 0), (0, 0, 0, 1), static=True)
    odometry = Odometry(0.0, 0, 0, math.pi / 2, "odom", "axle")
    _, (step,) = feed([link, odometry, post(0.0)], base_frame="body")
    assert step.pose == pytest.approx((0, 1, math.pi / 2))


def test_a_parked_robot_makes_steps_but_no_poses():
    stamps = np.arange(100) / 10
    slam, steps = feed([r for t in stamps for r in (Odometry(t, 1e-4 * (t % 1), 0, 0), post(t))])
    assert (len(steps), len(slam.mapper.keyframes)) == (100, 1)


def test_odometry_alone_gives_a_path():
    _, steps = feed([Odometry(t / 50, t / 50, 0, 0) for t in range(501)])
    assert len(steps) == 101
    assert steps[-1].pose == pytest.approx((10, 0, 0))


def test_bad_readings_are_counted_and_the_run_goes_on():
    slam, steps = feed(
        [
            Odometry(0.0, 0, 0, 0),
            Odometry(0.1, math.nan, 0, 0),
            Odometry(0.0, 0, 0, 0),
            Odometry(-0.1, 0, 0, 0),
            Transform(0.0, "a", "b", (0, 0, 0), (0, 0, 0, 0)),
            Scan(0.0, np.ones(MAX_BEAMS + 1), 0, 1e-5, 0, 9),
            Scan(0.0, np.ones(9), 0, 0.0, 0, 9),
            post(-9.0),
            post(0.0),
            post(0.0),
            Detections(0.2, np.array([[math.nan, 0], [0, 0], [1e300, 0]])),
            Odometry(0.2, 1, 0, 0),
        ]
    )
    assert [step.stamp for step in steps] == [0.0, 0.2]
    assert slam.dropped == dict.fromkeys(
        [
            "odometry_invalid",
            "odometry_duplicate",
            "odometry_late",
            "transform_invalid",
            "scan_too_large",
            "scan_invalid",
            "detections_without_odometry",
            "detections_duplicate",
        ],
        1,
    )


def straight(count=100):
    return [Odometry(100 + 0.1 * i, 5 + 0.2 * i, 3.0, 0.0) for i in range(count)]


def test_a_reset_is_bridged_and_tf_follows_the_new_odometry():
    readings = straight()
    for i, reading in enumerate(readings[50:]):
        reading.x, reading.y = 0.2 * i, 0.0
    slam, steps = feed(readings)
    assert steps[-1].pose == pytest.approx((24.8, 3, 0))
    assert steps[-1].map_from_odom == pytest.approx((15, 3, 0))
    assert slam.dropped == {"odometry_jump": 1}


@pytest.mark.parametrize("row", [0, 50])
@pytest.mark.parametrize("stamp", [0.0, 1e9])
def test_one_wild_stamp_costs_one_reading(row, stamp):
    readings = straight()
    readings[row].stamp = stamp
    slam, steps = feed(readings)
    assert (len(steps), slam.intake.time_has_restarted) == (99, False)
    assert steps[-1].pose == pytest.approx((24.8, 3, 0))


def test_a_loop_in_time_is_noticed():
    assert feed(straight() + straight(20))[0].intake.time_has_restarted


def test_tf_serves_as_odometry_when_there_is_no_other():
    frames = [
        Transform(r.stamp, "/bot/odom", "bot/base", (r.x, r.y, 0), (0, 0, 0, 1)) for r in straight()
    ]
    slam, steps = feed(frames)
    assert (len(steps), slam.intake.odom_frame, slam.intake.base_frame) == (
        100,
        "bot/odom",
        "bot/base",
    )
    assert steps[-1].pose == pytest.approx((24.8, 3, 0))


def test_poses_catch_up_with_the_odometry_when_the_laser_dies():
    slam = SlamCore()
    steps = [step for reading in [post(100.0), *straight(150)] for step in slam.add(reading)]
    assert steps[-1].stamp == pytest.approx(114.9)
