import math

import numpy as np
import pytest

from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.landmarks.laser.trunks import TrunkFinder
from loopy_sam_ros.readings import Scan
from loopy_sam_ros.sim.sensors import Laser
from loopy_sam_ros.sim.world import World, wall

TRUNKS = np.array([[4.0, 0.0], [2.0, 3.0], [-3.0, -0.02], [1.0, -6.0]])
DIAMETERS = np.array([0.4, 0.2, 0.6, 0.9])
STEP = math.radians(0.25)
NO_WALLS = np.empty((0, 2, 2))


def scan(trunks=TRUNKS, diameters=DIAMETERS, walls=NO_WALLS, angle_min=-math.pi, beams=1440):
    laser = Laser((0, 0, 0), beams=beams, angle_min=angle_min, angle_increment=STEP)
    return laser.cast(World(np.array(trunks), np.array(diameters), walls), (0, 0, 0))


def detect(ranges, angle_min=-math.pi, step=STEP, range_min=0.1):
    config = Config(trunk_clearance=0.5, minimum_diameter=0.0, maximum_diameter=3.0)
    trunks = TrunkFinder(config).find(Scan(0.0, ranges, angle_min, step, range_min, 30.0))
    return np.column_stack([trunks.points, trunks.diameters])


def assert_finds_all(found):
    assert len(found) == len(TRUNKS)
    nearest = np.linalg.norm(found[:, None, :2] - TRUNKS, axis=2).argmin(axis=0)
    np.testing.assert_allclose(found[nearest, :2], TRUNKS, atol=0.02)
    np.testing.assert_allclose(found[nearest, 2], DIAMETERS, atol=0.03)


@pytest.mark.parametrize("beams", [1439, 1440, 1441])
@pytest.mark.parametrize("angle_min", [-math.pi, 0.0, 0.7])
def test_centres_and_diameters_wherever_the_seam_is(angle_min, beams):
    assert_finds_all(detect(scan(angle_min=angle_min, beams=beams), angle_min))


def test_a_clockwise_laser():
    assert_finds_all(detect(scan()[::-1], -math.pi + 1439 * STEP, -STEP))


@pytest.mark.parametrize("nothing", [np.nan, np.inf, -np.inf, 0.0, 31.0])
def test_every_way_to_say_no_return(nothing):
    ranges = scan()
    assert_finds_all(detect(np.where(np.isinf(ranges), nothing, ranges), range_min=0.0))


def test_walls_give_no_trunks_even_at_a_grazing_angle():
    corridor = np.vstack([wall((-40, 1), (40, 1)), wall((-40, -1.5), (6, -1.5), (6, -9))])
    assert len(detect(scan(np.empty((0, 2)), [], corridor))) == 0


def test_a_partly_hidden_trunk_is_left_out():
    found = detect(scan([[3, 0], [8, 0.5]], [0.3, 0.6]))
    np.testing.assert_allclose(found[:, :2], [[3, 0]], atol=0.02)


def test_a_trunk_cut_by_the_edge_of_the_view_is_left_out():
    assert len(detect(scan([[3, 0]], [0.5], angle_min=0.0, beams=700), 0.0)) == 0


@pytest.mark.parametrize("seed", range(20))
def test_any_scan_gives_finite_trunks(seed):
    rng = np.random.default_rng(seed)
    values = [np.nan, np.inf, 0, -1, 1e-300, 1e300, 2, 2.1, 5, 9]
    ranges = rng.choice(values, int(rng.integers(1, 900)))
    assert np.isfinite(detect(ranges, 0.0, rng.choice([1e-9, 0.01, -0.3, 0.9]), 0.0)).all()
