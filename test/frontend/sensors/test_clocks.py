import numpy as np
import pytest

from loopy_sam_ros.readings import Detections, Odometry, Transform
from loopy_sam_ros.slam import SlamCore
from support.runs import run

TIMES = (np.arange(300) / 10).tolist()
UPRIGHT = (0, 0, 0, 1)


def wheels(time, stamp=None, received=None):
    received = 500 + time if received is None else received
    return Odometry(time if stamp is None else stamp, time, 0, 0, received=received)


def post(time, shift=0.0, received=None):
    received = 500 + time if received is None else received
    return Detections(time + shift, np.array([[40 - time, 2]]), np.array([7]), received=received)


def assert_right(result):
    np.testing.assert_allclose(result.slam.landmarks().positions, [[40, 2]], atol=1e-6)


def test_a_repair_leaves_the_callers_readings_alone():
    readings = [each for time in TIMES for each in (wheels(time), post(time, shift=18))]
    result = run(readings)
    assert_right(result)
    assert result.slam.dropped == {"stamp_far_from_odometry": 2}
    assert [each.stamp - 18 for each in readings[1::2]] == pytest.approx(TIMES)


def test_a_sensor_whose_clock_steps_midway_is_followed():
    result = run([each for t in TIMES for each in (wheels(t), post(t, shift=-60 * (t > 10)))])
    assert_right(result)
    assert len(result.steps) == len(TIMES) - 2


def test_a_sensor_that_is_only_held_up_keeps_its_stamps():
    arrivals = [post(t, received=500 + (18 if 10 < t < 18 else t)) for t in TIMES]
    result = run(sorted([*map(wheels, TIMES), *arrivals], key=lambda each: each.received))
    assert_right(result)
    assert (len(result.steps), result.slam.notes) == (len(TIMES), [])


def test_a_gap_in_the_odometry_of_a_fast_replay_is_no_other_clock():
    pairs = [(wheels(t, received=t / 20), post(t, received=t / 20)) for t in TIMES]
    result = run([each for pair in pairs for each in pair[10 < pair[0].stamp < 18 :]])
    assert_right(result)
    assert (len(result.steps), result.slam.notes) == (len(TIMES), [])


def test_a_simulator_that_rests_at_time_zero_keeps_its_stamps():
    resting = [wheels(0.0, received=490 + tick / 10) for tick in range(100)]
    result = run(resting + [each for time in TIMES for each in (wheels(time), post(time))])
    assert result.stamps.tolist() == TIMES


def test_a_parked_robot_with_stamps_of_zero_says_what_it_waits_for():
    slam = SlamCore()
    assert not any(slam.add(wheels(0.0, received=500 + time)) for time in TIMES)
    assert "stamps are zero" in slam.intake.waiting_for
    assert slam.finish()[0].stamp == 500


def test_a_drivers_transform_from_the_map_does_not_displace_the_mount():
    mount = Transform(0, "base_link", "eye", (1, 0, 0), UPRIGHT, static=True)
    stray = Transform(0, "map", "eye", (0, 0, 0), UPRIGHT)
    seen = Detections(0, np.array([[39.0, 2.0]]), np.array([7]), frame="eye")
    assert_right(run([mount, stray, Odometry(0, 0, 0, 0), seen]))
