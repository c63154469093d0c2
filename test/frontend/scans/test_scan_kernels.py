import itertools

import numpy as np
import pytest

from loopy_sam_ros.frontend.scans.cloud import unpack
from loopy_sam_ros.frontend.scans.grid import Grid
from loopy_sam_ros.frontend.scans.submap import Sought, Submap
from loopy_sam_ros.frontend.scans.surfels import SurfelMap
from loopy_sam_ros.frontend.scans.unrest import drop_restless
from loopy_sam_ros.geometry import se2
from support.rooms import BUILDING, LASER, box, cloud_at, distances_to_walls, world_of

CORRIDOR = world_of(box(-100, -1.5, 100, 1.5))


def surfels_of(world, poses):
    surfels = SurfelMap()
    for rank, pose in enumerate(poses):
        surfels.insert(cloud_at(world, pose, seed=100 + rank), pose, rank)
    return surfels


def along_x(start, end, count=8):
    return [(x, 0.0, 0.0) for x in np.linspace(start, end, count).tolist()]


def test_the_motion_during_a_sweep_is_taken_out():
    sweep, middle = (0.3, 0.02, 0.15), (3.0, 0.2, 0.4)
    poses = [se2.along_arc(middle, sweep, share) for share in np.linspace(-0.5, 0.5, LASER.beams)]
    fixed, raw = (
        distances_to_walls(se2.transform_points(middle, cloud_at(BUILDING, poses, told).returns))
        for told in (sweep, se2.IDENTITY)
    )
    assert fixed.max() < 0.02 < 0.2 < raw.max()


def test_a_packed_cloud_comes_back_within_its_unit():
    cloud = cloud_at(BUILDING, (2, 0, 1), seed=0)
    back = unpack(cloud.pack(), cloud.sensor)
    np.testing.assert_allclose(back.returns, cloud.returns, atol=0.0021)
    np.testing.assert_array_equal(back.pack(), cloud.pack())
    assert back.wall_count == cloud.wall_count > 200


def test_alignment_finds_the_pose_and_its_covariance_holds_the_errors():
    surfels, rng, squares = surfels_of(BUILDING, along_x(2, 5)), np.random.default_rng(0), []
    for seed in range(60):
        truth = se2.as_pose(rng.uniform((2, -0.3, -3), (5, 0.3, 3)).tolist())
        cloud = cloud_at(BUILDING, truth, seed=seed)
        guess = se2.compose(truth, se2.as_pose(rng.uniform(-1, 1, 3) * (0.1, 0.1, 0.03)))
        pose, _ = surfels.align(cloud, guess, guess, (0.2, 0.1), 400)
        error = np.array(se2.between(truth, pose))
        assert (abs(error) < (0.02, 0.02, 0.004)).all()
        squares.append(error @ surfels.information(cloud, pose)[1] @ error)
    # It would be 3 if real points were as independent as these.
    assert 0.05 < np.mean(squares) < 3


def test_a_corridor_holds_only_across_itself():
    surfels, truth = surfels_of(CORRIDOR, along_x(-1, 1)), (0.3, 0.1, 0.7)
    cloud, guess = cloud_at(CORRIDOR, truth, seed=0), (0.5, 0.2, 0.72)
    pose, _ = surfels.align(cloud, guess, guess, (0.05, 0.05), 400)
    assert pose == pytest.approx((0.5, 0.1, 0.7), abs=0.02)
    values, axes = np.linalg.eigh(surfels.information(cloud, pose)[1][:2, :2])
    assert values[0] < 1e-3 * values[1]
    assert abs(axes[:, 0] @ (np.cos(0.7), -np.sin(0.7))) > 0.999


def test_returns_that_served_as_trunks_do_not_count_as_walls():
    trunks = np.array([(3.0, 1.0), (-2.0, 2.0), (0.5, -3.0)])
    world = type(BUILDING)(trunks, np.full(3, 0.6))
    surfels, cloud = surfels_of(world, along_x(-0.2, 0.2)), cloud_at(world, (0, 0, 0), seed=0)
    assert np.linalg.eigvalsh(surfels.information(cloud, se2.IDENTITY)[1]).min() > 100
    cloud.mark_trunks(trunks, [0.6] * 3, 0.1)
    whole, walls = surfels.information(cloud, se2.IDENTITY)
    assert whole.any()
    assert not walls.any()


@pytest.mark.parametrize(("shift", "is_moving"), [(0.0, False), (-0.6, True), (0.6, True)])
def test_a_surface_that_moves_is_dropped_and_the_rest_is_kept(shift, is_moving):
    earlier = cloud_at(world_of(box(-4, -3, 4, 3)), (0, 0, 0), seed=0)
    drop_restless(earlier, cloud_at(world_of(box(-4, -3, 4, 3)), (0, 0, 0), seed=1), se2.IDENTITY)
    cloud = cloud_at(world_of(box(-4, -3, 4 + shift, 3)), (0.3, 0.1, 0.2), seed=2)
    drop_restless(cloud, earlier, (0.3, 0.1, 0.2))
    x, y = se2.transform_points((0.3, 0.1, 0.2), cloud.returns).T
    assert (((x > 3) & (abs(y) < 2.5)).sum() == 0) == is_moving
    assert (x < -3.9).sum() > 50


def test_a_grid_holds_walls_and_free_space_and_takes_a_scan_back_exactly():
    room, grid = world_of(box(-4.025, -3.025, 4.025, 3.025)), Grid(0.05)
    for pose in along_x(-1, 1, 20):
        grid.draw(cloud_at(room, pose), pose, 1)
    before = grid.render(-100, -100, 200, 200, 0).copy()
    assert (before[50:150, 30:170] == 0).all()
    assert (before[60:140, [19, 180]] == 100).mean() > 0.9
    assert (before[:38] == -1).all()
    np.testing.assert_array_equal(
        grid.render(-100, -100, 100, 100, 1), before.reshape(100, 2, 100, 2).max(axis=(1, 3))
    )
    for sign in (1, -1):
        grid.draw(cloud_at(room, (0, 0, 0)), (0.7, -0.4, 0.3), sign)
    np.testing.assert_array_equal(grid.render(-100, -100, 200, 200, 0), before)


def test_a_kilometre_between_two_scans_takes_no_memory():
    grid, cloud = Grid(0.05), cloud_at(BUILDING, (0, 0, 0))
    for x in (0.0, 1000.0):
        grid.draw(cloud, (x, x, 0.0), 1)
    assert grid.cell_count < 300_000 < 4e8 < grid.extent[2] * grid.extent[3]


def search(world, truth, guess, window):
    submap = Submap([(cloud_at(world, pose, seed=0), pose) for pose in along_x(-2, 12, 30)])
    sought = Sought.of([(cloud_at(world, truth, seed=1), se2.IDENTITY)], submap.cell)
    return submap, sought, submap.search(sought, guess, window, 0.12, 10**9)


@pytest.mark.parametrize("seed", range(6))
def test_a_search_finds_a_scan_from_far_off(seed):
    rng = np.random.default_rng(seed)
    truth = se2.as_pose(rng.uniform((0, -0.5, -3), (10, 0.5, 3)).tolist())
    guess = se2.as_pose((truth + rng.uniform(-1, 1, 3) * (4, 4, 0.5)).tolist())
    submap, sought, found = search(BUILDING, truth, guess, (5.0, 0.6))
    assert found.pose == pytest.approx(truth, abs=1.5 * submap.cell)
    assert submap.overlap(sought.probes, found.pose).is_sound
    assert submap.overlap(sought.probes, se2.compose(truth, (0.0, 0.0, 0.8))).is_wrong


def test_the_bounds_of_a_search_lose_nothing_against_trying_each_part_of_the_window():
    submap, sought, whole = search(BUILDING, (4.0, 0.2, 0.0), (5.0, 1.0, 0.0), (2.0, 0.0))
    steps = itertools.product(submap.cell * np.arange(-16, 17, 4), repeat=2)
    parts = [submap.search(sought, (5 + x, 1 + y, 0.0), (0.3, 0.0), 0.12, 10**9) for x, y in steps]
    assert whole.score == pytest.approx(max(each.score for each in parts if each))


def test_a_place_in_a_bare_corridor_is_not_unique():
    assert not search(CORRIDOR, (5.0, 0.0, 0.0), (5.0, 0.0, 0.0), (3.0, 0.1))[2].is_unique
