import itertools
import math
from dataclasses import asdict, replace

import numpy as np
import pytest

from loopy_sam_ros.cli.main import main
from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.io.bags.reader import Bag
from loopy_sam_ros.readings import Fix, Scan, Transform
from loopy_sam_ros.sim import scenarios
from loopy_sam_ros.sim.drive import START_STAMP, Drive
from loopy_sam_ros.sim.receiver import Receiver
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.sensors import Laser, Wheels
from loopy_sam_ros.sim.world import Walker, World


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


@pytest.mark.parametrize("seed", range(3))
def test_a_sweep_casts_each_beam_at_its_own_instant(seed):
    rng = np.random.default_rng(seed)
    world = World(rng.uniform(-6, 6, (8, 2)), rng.uniform(0.2, 1, 8), rng.uniform(-9, 9, (3, 2, 2)))
    walker = Walker(np.array([0.0, 1.0]), np.array([[1.0, 1.5], [2.0, 0.5]]), 0.5)
    laser = Laser(rate=4, beams=120, angle_increment=0.05, range_sigma=0, sweeps=True)
    route = Route(np.array([0.0, 1.0]), np.array([[0.0, 0.0, 0.0], [3.0, -1.0, 2.0]]))
    expected = []
    for beam in range(120):
        time = 0.2 + beam * 0.05 / math.tau / 4
        *origin, yaw = se2.compose((3 * time, -time, 2 * time), laser.mount)
        circles = np.vstack([world.trunks, (1 + time, 1.5 - time)]), [*world.diameters, 0.5]
        angle = yaw + laser.angle_min + beam * 0.05
        expected.append(one_beam(World(*circles, world.walls), np.array(origin), angle))
    ranges = laser.measure(replace(world, walkers=(walker,)), route, 0.2, rng)
    np.testing.assert_allclose(ranges, expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", ["forest", "orchard"])
def test_the_route_is_clear_and_every_trunk_is_seen_from_it(name, seed):
    drive = scenarios.SCENARIOS[name](seed)
    world, laser = drive.world, drive.laser
    assert 60 <= drive.route.duration <= 90
    assert laser.time_increment > 0 == drive.without_sweep().laser.time_increment
    poses = drive.truth()[1]
    assert np.linalg.norm(poses[:, None, :2] - world.trunks, axis=2).min() > 1.2
    views = np.zeros(len(world.trunks))
    for pose in poses[::50]:
        x, y, yaw = se2.compose(pose, laser.mount)
        ranges = laser.cast(world, pose)
        (beams,) = np.isfinite(ranges).nonzero()
        angles = yaw + laser.angle_min + beams * laser.angle_increment
        gaps = abs(
            (x + 1j * y + ranges[beams] * np.exp(1j * angles))[:, None] - world.trunks @ [1, 1j]
        )
        views += (abs(gaps - world.diameters / 2) < 1e-6).sum(axis=0) >= 3
    assert views.min() >= 3


@pytest.mark.parametrize("seed", range(4))
def test_walkers_walk_or_pause_near_the_robot(seed):
    drive = scenarios.walkers(seed)
    np.testing.assert_array_equal(drive.world.trunks, scenarios.forest(seed).world.trunks)
    times, pauses = np.arange(0, drive.route.duration, 0.1), []
    for walker in drive.world.walkers:
        points = walker.at(times)
        speeds = np.hypot(*np.diff(points, axis=0).T) / 0.1
        assert speeds.max() <= 1.6
        assert np.median(speeds) >= 0.5
        assert 0.7 < np.hypot(*(points - drive.route.at(times)[:, :2]).T).min() < 10
        pauses += [0.1 * (speeds == 0).sum()] if speeds.min() == 0 else []
    assert len(pauses) == 3
    assert all(4.8 <= pause <= 15 for pause in pauses)


def test_the_receivers_error_has_the_stated_size_and_memory():
    gps = Receiver(mount=(0, 0), wander_sigma=2, white_sigma=1, correlation_time=2)
    errors = gps.measure(np.zeros((30_000, 3)), np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(errors.T), gps.covariance, atol=0.3)
    assert np.mean(errors[10:] * errors[:-10]) == pytest.approx(4 / math.e, abs=0.2)


def test_fixes_are_of_the_antenna_in_a_turned_world():
    gps = Receiver(mount=(1.0, 0.5), heading=math.pi / 2, wander_sigma=0, white_sigma=0)
    world = World(np.empty((0, 2)), np.empty(0))
    drive = Drive(world, Route.through([(0, 0), (3, 0)], speed=2), gps=gps)
    readings = list(drive.readings())
    (mount,) = (r for r in readings if isinstance(r, Transform) and r.child == "gps")
    assert (mount.static, mount.translation[:2]) == (True, (1.0, 0.5))
    last = [r for r in readings if isinstance(r, Fix)][-1]
    driven = drive.route.at(np.array([last.stamp - START_STAMP]))[0, 0]
    place = LocalFrame(*gps.origin).to_local(last.latitude, last.longitude)
    assert place == pytest.approx((-0.5, driven + 1.0), abs=1e-5)


def test_wheels_scale_their_turns():
    truth = np.column_stack([np.zeros((20, 2)), np.linspace(0, 2, 20)])
    measured = Wheels(turn_scale=1.05).measure(truth, np.random.default_rng(0))
    np.testing.assert_allclose(measured, truth * 1.05, atol=1e-12)


@pytest.mark.parametrize(("options", "seconds"), [([], 0.075), (["--no-sweep"], 0)])
def test_the_bag_says_how_long_a_sweep_takes(tmp_path, monkeypatch, options, seconds):
    short = replace(scenarios.orchard(), route=Route.through([(0, 0), (1, 0)], speed=2))
    monkeypatch.setitem(scenarios.SCENARIOS, "orchard", lambda seed: short)
    assert main(["simulate", "orchard", "--out", str(tmp_path), *options]) == 0
    with Bag(tmp_path / "bag") as bag:
        scans = [r for r in bag.readings(Config()) if isinstance(r, Scan)]
    assert scans[0].time_increment * 1080 == pytest.approx(seconds)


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
