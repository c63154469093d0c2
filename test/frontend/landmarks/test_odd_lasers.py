"""The detector learns each laser from its data."""

import heapq
from dataclasses import replace

import numpy as np
import pytest

from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.landmarks.laser.trunks import TrunkFinder
from loopy_sam_ros.readings import Scan
from loopy_sam_ros.sim.drive import START_STAMP
from loopy_sam_ros.sim.sensors import Laser
from loopy_sam_ros.sim.world import World, wall
from support.lasers import LASER, changed, score, slalom
from support.runs import run


def spread_out(scan):
    ranges = np.full(2 * len(scan.ranges), np.inf)
    ranges[::2] = scan.ranges
    return {
        "ranges": ranges,
        "angle_increment": scan.angle_increment / 2,
        "time_increment": scan.time_increment / 2,
    }


def covered(code):
    def change(scan):
        is_covered = (np.arange(len(scan.ranges)) < 360) & (scan.stamp > START_STAMP + 25)
        return {"ranges": np.where(is_covered, code, scan.ranges)}

    return change


FAULTS = {
    "short reach": lambda _: {"range_max": 40.0},
    "empty bins": spread_out,
    "too near": covered(-np.inf),
    "invalid": covered(np.nan),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_no_tree_is_lost_to_a_lasers_silence(fault):
    drive, readings = slalom()
    result = run(changed(readings, Scan, FAULTS[fault]))
    found = score(drive, result)
    assert (found.rmse < 0.02, found.precision, result.slam.mapper.statistics()["retired"]) == (
        True,
        1,
        0,
    )
    assert found.recall > (0.75 if fault in ("too near", "invalid") else 0.95)


def test_one_scan_in_two_seconds():
    drive, readings = slalom()
    kept = {id(scan) for scan in [r for r in readings if isinstance(r, Scan)][::20]}
    found = score(drive, run([r for r in readings if not isinstance(r, Scan) or id(r) in kept]))
    assert (found.rmse < 0.06, found.precision, found.recall > 0.6) == (True, 1, True)


@pytest.mark.parametrize("delay", [0.0, 0.03])
def test_two_lasers_see_what_one_whole_one_does(delay):
    drive, readings = slalom(replace(LASER, sweeps=False))
    right = changed(readings, Scan, lambda scan: {"ranges": scan.ranges[:380], "topic": "right"})
    left = [
        replace(
            r,
            ranges=r.ranges[340:],
            angle_min=-np.pi / 18,
            topic="left",
            stamp=r.stamp + delay / 100,
        )
        for r in readings
        if isinstance(r, Scan)
    ]
    result = run(heapq.merge(right, left, key=lambda r: r.stamp))
    found = score(drive, result)
    assert (found.rmse < 0.02, found.precision, found.recall > 0.95, +result.slam.dropped) == (
        True,
        1,
        True,
        {},
    )


def detected(world, pose=(0.0, 0.0, 0.0), brightness=None):
    laser = Laser(mount=(0.0, 0.0, 0.0))
    ranges = laser.cast(world, pose) + np.random.default_rng(0).normal(0, 0.008, laser.beams)
    scan = Scan(
        0.0, ranges, laser.angle_min, laser.angle_increment, 0.1, 30.0, intensities=brightness
    )
    return TrunkFinder(Config()).find(scan).points


def test_a_post_close_before_a_wall():
    world = World(np.array([[3.8, 0.5]]), np.array([0.1]), wall((4, -5), (4, 5)))
    np.testing.assert_allclose(detected(world), world.trunks, atol=0.03)


def test_tape_on_a_wall_is_found_by_its_brightness():
    world, brightness = (
        World(np.empty((0, 2)), np.empty(0), wall((4, -5), (4, 5))),
        np.full(1081, 40.0),
    )
    assert not len(detected(world, brightness=brightness))
    brightness[538:543] = 250
    np.testing.assert_allclose(detected(world, brightness=brightness), [[4, 0]], atol=0.06)


@pytest.mark.parametrize(
    "corners", [[(6, 0.4), (25, 0.9)], [(3, -0.4), (3, 0.4)], [(8, 3), (5, 0), (8, -3)]]
)
def test_wall_ends_boards_and_corners_are_no_trees(corners):
    assert not len(detected(World(np.empty((0, 2)), np.empty(0), wall(*corners))))


def test_scans_without_landmarks_say_which_test_turned_them_away():
    (warning,) = run(slalom(legs=3)[1], Config(minimum_diameter=0.9)).slam.warnings()
    assert "give no landmarks" in warning
    assert "lower minimum_diameter" in warning
