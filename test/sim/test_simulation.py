import itertools
import math
from dataclasses import asdict

import numpy as np
import pytest

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.sim import scenarios
from loopy_sam_ros.sim.drive import Drive
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.sensors import Laser, Wheels
from loopy_sam_ros.sim.world import World


def one_beam(world, origin, angle):
    direction, hits = np.array([math.cos(angle), math.sin(angle)]), [np.inf]
    for centre, diameter in zip(world.trunks, world.diameters, strict=True):
        offset = origin - centre
        roots = np.roots([1, 2 * offset @ direction, offset @ offset - diameter**2 / 4])
        hits += [root.real for root in roots if root.imag == 0 and root.real > 0]
    for start, end in world.walls:
        reach, share = np.linalg.solve(np.column_stack([direction, start - end]), start - origin)
        hits += [reach] if reach > 0 and 0 <= share <= 1 else []
    return min(hits)


@pytest.mark.parametrize(("seed", "angle_min"), [(0, -math.pi), (1, 0.0), (2, -2.0)])
def test_ray_casting_equals_one_beam_at_a_time(seed, angle_min):
    rng = np.random.default_rng(seed)
    world = World(rng.uniform(-9, 9, (8, 2)), rng.uniform(0.2, 1, 8), rng.uniform(-9, 9, (3, 2, 2)))
    laser = Laser(beams=120, angle_min=angle_min, angle_increment=math.tau / 120)
    pose = tuple(rng.uniform(-3, 3, 3))
    *origin, yaw = se2.compose(pose, laser.mount)
    angles = yaw + angle_min + np.arange(120) * laser.angle_increment
    expected = [one_beam(world, np.array(origin), angle) for angle in angles]
    np.testing.assert_allclose(laser.cast(world, pose), expected, atol=1e-9)


def test_perfect_wheels_follow_the_truth_and_real_ones_drift():
    truth, rng = scenarios.park().truth()[1], np.random.default_rng(0)
    perfect = Wheels(scale=1, heading_bias=0, position_sigma=0, heading_sigma=0)
    np.testing.assert_allclose(perfect.measure(truth, rng), truth, atol=1e-8)
    assert np.hypot(*(Wheels().measure(truth, rng) - truth).T[:2]).max() > 2


def test_the_seed_decides_everything():
    def start(seed):
        return [asdict(r) for r in itertools.islice(scenarios.park(seed).readings(), 30)]

    np.testing.assert_equal(start(1), start(1))
    assert start(1)[-1] != start(2)[-1]


def test_only_a_simulated_bag_is_replaced(tmp_path, monkeypatch):
    def lane(seed):
        world = World(np.array([[3.0, seed]]), np.array([0.4]))
        return Drive(world, Route.through([(0, 0), (2, 0)], speed=1), seed=seed)

    monkeypatch.setitem(scenarios.SCENARIOS, "lane", lane)
    for seed in (1, 2):
        scenarios.simulate("lane", tmp_path / "a", seed)
    assert "3.0000,2.0000" in (tmp_path / "a/truth_landmarks.csv").read_text()
    assert len(list((tmp_path / "a").iterdir())) == 3
    (tmp_path / "b/bag").mkdir(parents=True)
    with pytest.raises(InputError, match="already exists"):
        scenarios.simulate("lane", tmp_path / "b")
