"""Whole robots on the simulated network."""

from dataclasses import replace

import numpy as np
import pytest

from loopy_sam_ros.cli.merge_run import merge
from loopy_sam_ros.config import Config
from loopy_sam_ros.fleet.network import listening, neighbours, wire
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.io.maps.map_file import load_map, save_map
from loopy_sam_ros.readings import Fix
from loopy_sam_ros.sim.drive import START_STAMP
from loopy_sam_ros.sim.fleet.liar import falsified
from loopy_sam_ros.sim.fleet.radio import Radio, Robot
from loopy_sam_ros.sim.scoring import inside_95, match
from loopy_sam_ros.slam import SlamCore
from support import woods
from support.grounds import EARTH, Visit, forest

TREES = forest(width=90, depth=70)
# The sides of a triangle, so that each robot shares trees with the others only at its ends.
WAYS = [(0, 0), (25, 2), (52, 0)], [(54, 2), (42, 22), (28, 44)], [(24, 44), (12, 22), (0, 4)]
VISITS = [Visit(TREES, way, seed) for seed, way in enumerate(WAYS)]
LANE = [(0, 10), (20, 12), (40, 10)]


def fleet(visits=VISITS, **radio):
    robots = [Robot(name, each.readings) for name, each in zip("abcdefgh", visits, strict=False)]
    return robots, Radio(robots, 0.0, round_s=3.0, **radio)


def error(robot, visit, world_from_fleet=VISITS[0].world_from_map):
    found = se2.transform_points(world_from_fleet, robot.run.poses[:, :2])
    return abs(found - visit.truth_at(robot.run.stamps)).max()


def spread(landmarks):
    return np.sqrt(landmarks.covariances.trace(axis1=1, axis2=2).mean())


@pytest.mark.parametrize("loss", [0.0, 0.3])
def test_each_robot_ends_at_the_merge_of_the_maps_and_gains_from_the_ring(loss, tmp_path):
    robots, radio = fleet(loss=loss)
    radio.run(60)
    for robot in robots:
        save_map(robot.slam, tmp_path / robot.member.name)
    merged = merge([tmp_path / name for name in "abc"], Config())[1]
    inside = []
    for rank, robot in enumerate(robots):
        stamps, poses = merged.merge.paths[rank]
        assert abs(robot.run.points_at(stamps) - poses[:, :2]).max() < 0.05
        trees = robot.slam.landmarks()
        own, joint = match(trees.positions, merged.landmarks.positions, 0.1)
        ratios = trees.covariances[own].trace(axis1=1, axis2=2) / merged.landmarks.covariances[
            joint
        ].trace(axis1=1, axis2=2)
        assert 0.9 < np.median(ratios) < 2.5
        real = se2.transform_points(se2.inverse(VISITS[0].world_from_map), TREES)
        found, true = match(trees.positions, real, 0.5)
        inside += inside_95(trees.positions[found] - real[true], trees.covariances[found]).tolist()
        assert robot.member.sent_bytes / 60 < 8000
        assert (robot.slam.warnings(), robot.member.dropped()) == ([], {})
    assert np.mean(inside) > 0.8
    assert spread(robots[0].slam.landmarks()) < 0.97 * spread(
        robots[0].slam.mapper.published_landmarks()
    )


def test_hearing_the_same_again_adds_nothing_and_the_own_map_is_untouched():
    robots, radio = fleet()
    radio.run(50)
    before = robots[1].slam.landmarks()
    radio.run(40)
    np.testing.assert_allclose(
        robots[1].slam.landmarks().covariances, before.covariances, atol=1e-7
    )
    alone = Robot("b", VISITS[1].readings)
    alone.drive_until(100.0)
    np.testing.assert_array_equal(alone.slam.path()[1], robots[1].slam.mapper.keyframes.path()[1])


def test_a_robot_out_of_range_works_alone_and_catches_up():
    robots, radio = fleet()
    radio.are_in_range = lambda first, second: robots[2] not in (first, second)
    radio.run(60)
    assert error(robots[2], VISITS[2], VISITS[2].world_from_map) < 0.3
    radio.are_in_range = lambda _first, _second: True
    radio.run(20)
    assert error(robots[2], VISITS[2]) < 0.3
    (heard,) = (peer for peer in robots[0].member.peers if peer.name == "c")
    place = se2.compose(VISITS[0].world_from_map, heard.beacon.pose[:3])[:2]
    np.testing.assert_allclose(place, WAYS[2][-1], atol=0.5)


def test_the_frame_passes_along_a_chain_and_a_late_robot_does_not_move_it():
    ways = [(0, 10), (16, 12)], [(22, 10), (42, 12)], [(48, 10), (68, 12)]
    visits = [Visit(TREES, way, n, start=10.0 - 5 * n) for n, way in enumerate(ways)]
    robots, radio = fleet(visits)
    radio.are_in_range = lambda first, second: robots[1] in (first, second)
    radio.run(45)
    for robot, visit in zip(robots, visits, strict=True):
        assert error(robot, visit, visits[2].world_from_map) < 0.3


@pytest.mark.parametrize("has_map", [False, True])
def test_the_leader_restarts_and_the_frame_stays_and_nothing_counts_twice(has_map, tmp_path):
    visits = [Visit(TREES, LANE, 0), Visit(TREES, LANE[::-1], 1)]
    robots, radio = fleet(visits)
    radio.run(35)
    before = spread(robots[1].slam.landmarks())
    save_map(robots[0].slam, tmp_path / "a")
    again = Visit(TREES, [(36, 12), (48, 20), (60, 32)], 2, start=40.0)
    slam = load_map(tmp_path / "a", Config()) if has_map else None
    radio.robots[0] = reborn = Robot("a", again.readings, slam, seed=1)
    radio.run(40)
    assert error(reborn, again, visits[0].world_from_map) < 0.3
    assert error(robots[1], visits[1], visits[0].world_from_map) < 0.15
    assert 0.93 < spread(robots[1].slam.landmarks()) / before < 1.03
    assert len(robots[1].member.outcome.neighbours) == 2


def test_a_robot_that_maps_the_same_readings_again_replaces_itself():
    visits = [Visit(TREES, LANE, 0), Visit(TREES, LANE[::-1], 1)]
    robots, radio = fleet(visits)
    radio.run(35)
    before = spread(robots[0].slam.landmarks())
    radio.robots[1] = Robot("b", visits[1].readings, seed=1)
    radio.run(25)
    assert len(robots[0].member.outcome.neighbours) == 1
    assert spread(robots[0].slam.landmarks()) == pytest.approx(before, rel=0.01)


def test_a_drive_that_is_in_the_saved_map_is_not_counted_again(tmp_path):
    robots, radio = fleet([Visit(TREES, LANE, 0)])
    radio.run(30)
    save_map(robots[0].slam, tmp_path / "a")
    later = Visit(TREES, [(26, 12), (36, 12)], 1, start=30.0)
    radio.robots.append(heir := Robot("b", later.readings, load_map(tmp_path / "a", Config())))
    radio.run(25)
    assert heir.member.outcome.neighbours
    assert spread(heir.slam.landmarks()) > 0.99 * spread(heir.slam.mapper.published_landmarks())


def test_a_false_map_and_a_stranger_change_nothing():
    visits = [Visit(TREES, LANE, 0), Visit(TREES, LANE[::-1], 1), Visit(forest(5), LANE, 2, -5.0)]
    (honest, victim, stranger), radio = fleet(visits)
    hear = victim.member.receive

    def overhear(data, now):
        hear(data, now)
        if (message := wire.decode(data)).name == "a":
            hear(wire.encode(falsified(message, "liar")), now)

    victim.member.receive = overhear
    radio.run(45)
    assert error(victim, visits[1], visits[0].world_from_map) < 0.15
    assert victim.member.dropped()["fleet_contradiction"]
    assert ["robot liar contradicts" in text for text in victim.slam.warnings()] == [True]
    assert (honest.slam.warnings(), stranger.slam.bend) == ([], None)


def test_gps_gives_one_datum_without_shared_trees_and_to_a_robot_without_it():
    ways = [(0, 0), (10, 24)], [(66, 0), (60, 26)], [(64, 22), (60, 44)]
    visits = [Visit(TREES, way, n, gps_sigma=0.2 * (n < 2)) for n, way in enumerate(ways)]
    robots, radio = fleet(visits)
    radio.run(35)
    assert len({(robot.slam.datum.latitude, robot.slam.datum.longitude) for robot in robots}) == 1
    for robot, visit in zip(robots, visits, strict=True):
        assert error(robot, visit, EARTH.from_other(robot.slam.datum)) < 0.5


def test_a_robot_that_localizes_keeps_its_maps_frame_and_others_take_it(tmp_path):
    survey = Robot("map", VISITS[0].readings)
    survey.drive_until(100.0)
    save_map(survey.slam, tmp_path / "m")
    visits = [Visit(TREES, LANE, 1, start=-3.0), Visit(TREES, WAYS[0], 2)]
    fixed = load_map(tmp_path / "m", Config(mode="localization"))
    robots = [Robot("a", visits[0].readings, SlamCore()), Robot("z", visits[1].readings, fixed)]
    Radio(robots, 0.0, round_s=3.0).run(35)
    assert robots[1].slam.bend is None
    assert error(robots[0], visits[0]) < 0.2


def test_two_robots_of_one_name_are_told():
    robots = [Robot("a", VISITS[n].readings, seed=n) for n in range(2)]
    Radio(robots, 0.0, round_s=3.0).run(18)
    assert "robot_name" in robots[0].slam.warnings()[0]


def test_a_robot_listens_to_few_of_a_crowd_at_a_time_and_to_all_in_turn():
    visits = [Visit(forest(n, 30, 30), [(0, 0), (4, 0)], n) for n in range(8)]
    (robots, radio), heard = fleet(visits), set()
    radio.run(1)
    for _ in range(8):
        radio.run(3)
        assert len(robots[0].wanted) <= listening.STRANGERS
        heard |= robots[0].wanted
    assert len(heard) == 7


def test_robots_with_3d_lidars_agree_in_height_too():
    readings = woods.wood()[1]
    parts = woods.during(readings, 0, 7), woods.during(readings, 4, 11)
    robots = [Robot(name, part) for name, part in zip("ab", parts, strict=True)]
    Radio(robots, START_STAMP, round_s=3.0).run(25)
    first, second = (robot.slam.landmarks() for robot in robots)
    ours, theirs = match(first.positions, second.positions, 0.06)
    assert len(ours) > 15
    assert np.median(abs(first.heights[ours] - second.heights[theirs])) < 0.1
    robots[1].slam.bend.step(moved := replace(robots[1].steps[-1]))
    np.testing.assert_allclose(moved.spatial.pose[:2], moved.pose[:2], atol=1e-9)
    assert np.linalg.eigvalsh(moved.spatial.covariance).min() >= 0


@pytest.mark.parametrize("offset", [0.8, 6.0])
def test_receivers_that_disagree_share_one_map_or_give_a_warning(offset):
    visits = [Visit(TREES, way, n, gps_sigma=0.5) for n, way in enumerate((LANE, WAYS[0]))]
    for reading in visits[1].readings:
        if isinstance(reading, Fix):
            reading.latitude += offset / 111e3
    robots, radio = fleet(visits)
    radio.run(40)
    first, second = (robot.slam.landmarks().positions for robot in robots)
    assert (len(match(first, second, 0.1)[0]) > 25) == (offset < 1)
    assert any("GPS of robot b" in text for text in robots[0].slam.warnings()) == (offset > 1)
    assert vars(robots[0].slam.datum) == vars(robots[1].slam.datum)


def test_the_frames_source_keeps_its_place_among_too_many_neighbours(monkeypatch):
    monkeypatch.setattr(neighbours, "MOST_GROUPS", 2)
    ways = [(0, 10), (16, 12)], *([(22, 10 + n), (44, 12 + n)] for n in range(3))
    visits = [Visit(TREES, way, n) for n, way in enumerate(ways)]
    robots, radio = fleet(visits)
    radio.run(50)
    assert (
        max(
            error(robot, visit, visits[0].world_from_map)
            for robot, visit in zip(robots, visits, strict=True)
        )
        < 0.3
    )


def test_a_new_map_finds_the_frame_of_a_robot_that_is_gone():
    visits = [Visit(TREES, LANE, n) for n in range(2)]
    robots, radio = fleet(visits)
    radio.run(30)
    again = Visit(TREES, LANE, 2, start=30.0)
    radio.robots = [reset := Robot("b", again.readings)]
    reset.member = reset.slam.fleet = robots[1].member
    radio.run(40)
    assert error(reset, again, visits[0].world_from_map) < 0.2


def test_robots_that_keep_two_frames_say_so():
    visits = [Visit(TREES, [(0, 10), (16, 12)], n, gps_sigma=0.2) for n in range(2)]
    cores = [SlamCore(Config(datum=(46.5, 7.5 + n / 1000))) for n in range(2)]
    robots = [Robot(*each) for each in zip("ab", (v.readings for v in visits), cores, strict=True)]
    Radio(robots, 0.0, round_s=1.0).run(35)
    assert "keeps another frame" in robots[0].slam.warnings()[0]


def test_a_step_gets_its_keyframes_covariance_and_what_it_has_beyond_that():
    robots, radio = fleet([Visit(TREES, LANE, n) for n in range(2)])
    radio.run(15)
    bend, mapper, step = robots[1].slam.bend, robots[1].slam.mapper, robots[1].steps[-1]
    keyframe = se2.as_pose(mapper.engine.peek([bend.newest])[0])
    pose, extra = se2.compose(keyframe, (3.0, -2.0, 0.4)), np.diag([4e-4, -1e-4, 1e-6])
    before = se2.carry_covariance(
        bend.own_covariances[bend.newest], *np.subtract(pose, keyframe)[:2]
    )
    bend.step(step := replace(step, pose=pose, keyframe=bend.newest, covariance=before + extra))
    anchor = se2.as_pose(bend.values[bend.newest])
    after = se2.carry_covariance(bend.covariances[bend.newest], *np.subtract(step.pose, anchor)[:2])
    turn = se2.turn_of_pose(anchor[2] - keyframe[2])
    np.testing.assert_allclose(se2.between(anchor, step.pose), (3.0, -2.0, 0.4))
    np.testing.assert_allclose(step.covariance, after + turn @ extra.clip(0) @ turn.T, atol=1e-12)


@pytest.mark.parametrize("name", ["b", "birch"])
def test_a_follower_that_restarts_with_its_map_does_not_take_the_lead(name, tmp_path):
    way = [(0, 10), (14, 12)]
    visits = [Visit(TREES, way, 0), Visit(TREES, way, len(name)), Visit(TREES, way, 9, start=12.0)]
    robots = [Robot("a", visits[0].readings), Robot(name, visits[1].readings)]
    (radio := Radio(robots, 0.0, round_s=3.0)).run(12)
    save_map(robots[1].slam, tmp_path / "m")
    radio.robots[1] = Robot(name, visits[2].readings, load_map(tmp_path / "m", Config()), seed=1)
    radio.run(15)
    assert error(radio.robots[1], visits[2], visits[0].world_from_map) < 0.2
