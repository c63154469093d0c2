"""Fixes that the drive contradicts."""

import numpy as np

from loopy_sam_ros.config import Config
from loopy_sam_ros.readings import Fix
from loopy_sam_ros.sim.drive import START_STAMP
from support.lasers import RTK, changed, slalom
from support.runs import run

METRE = 1 / 111_000  # in degrees of latitude


def outcome(change):
    """The path's error on the Earth, and the warnings."""
    drive, readings = slalom(gps=RTK)
    result = run(changed(readings, Fix, change), Config(datum=RTK.origin))
    stamps, poses = drive.truth()
    errors = result.errors(stamps, RTK.east_north(poses[:, :2]))
    return np.sqrt(np.mean(errors**2)), result.slam


def test_a_frozen_receiver():
    last = [r for r in slalom(gps=RTK)[1] if isinstance(r, Fix) and r.stamp < START_STAMP + 25][-1]
    frozen = {"latitude": last.latitude, "longitude": last.longitude}
    error, slam = outcome(lambda fix: frozen if fix.stamp > last.stamp else {})
    assert error < 0.06
    assert ["GPS froze" in text for text in slam.warnings()] == [True]


def test_float_fixes_yield_to_fixed_ones_that_come_later():
    def drifting(fix):
        is_float = fix.stamp < START_STAMP + 15
        return {"status": 2 - is_float, "latitude": fix.latitude + 0.7 * METRE * is_float}

    assert outcome(drifting)[0] < 0.12


def test_a_stated_sigma_that_is_too_small():
    rng = np.random.default_rng(0)
    error, slam = outcome(lambda fix: {"latitude": fix.latitude + rng.normal(0, 2 * METRE)})
    assert error < 0.6
    assert any("times as noisy as they state" in text for text in slam.warnings())


def test_fixes_that_agree_with_nothing_are_never_used():
    rng = np.random.default_rng(0)
    _, slam = outcome(lambda fix: {"latitude": fix.latitude + rng.normal(0, 3000 * METRE)})
    assert (slam.mapper.datum, slam.mapper.statistics()["fixes"]) == (None, 0)
    assert "GPS" in slam.warnings()[0]
