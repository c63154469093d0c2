import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from loopy_sam_ros.frontend.lidar.keeper import Keeper
from loopy_sam_ros.frontend.lidar.surfaces import SurfaceMap
from loopy_sam_ros.frontend.lidar.tracking.points import deskewed, lowest, thinned
from loopy_sam_ros.frontend.lidar.tracking.registration import register, rigid_prior
from loopy_sam_ros.frontend.lidar.tracking.voxels import VoxelMap
from loopy_sam_ros.frontend.lidar.trees.ground import find_ground
from loopy_sam_ros.frontend.lidar.trees.stems import find_stems
from loopy_sam_ros.geometry import matrices


def sheet(rng, low, high, count=20_000):
    return rng.uniform(low, high, (count, 3))


def room(rng, *, has_ends=True):
    sides = [sheet(rng, (-12, y, -1), (12, y, 3)) for y in (-5, 6)]
    ends = [sheet(rng, (x, -5, -1), (x, 6, 3)) for x in (-12, 12)] * has_ends
    points = np.vstack([sheet(rng, (-12, -5, -1), (12, 6, -1)), *sides, *ends])
    return points + rng.normal(0, 0.01, points.shape)


@pytest.mark.parametrize("seed", range(10))
def test_matrices_equal_scipy(seed):
    twist = np.random.default_rng(seed).uniform(-1.8, 1.8, 6)
    pose, turn = matrices.from_twist(twist), Rotation.from_rotvec(twist[3:])
    np.testing.assert_allclose(pose[:3, :3], turn.as_matrix(), atol=1e-12)
    np.testing.assert_allclose(matrices.twist_of(pose), twist, atol=1e-9)
    np.testing.assert_allclose(matrices.from_numbers(matrices.numbers_of(pose)), pose, atol=1e-12)
    np.testing.assert_allclose(matrices.inverse(pose), np.linalg.inv(pose), atol=1e-12)
    up = matrices.apply(matrices.levelling(twist[:3]), twist[:3])
    np.testing.assert_allclose(up, (0, 0, np.linalg.norm(twist[:3])), atol=1e-12)


def test_thinning_equals_numpy():
    points = np.random.default_rng(0).uniform(-20, 20, (30_000, 4))
    firsts = np.unique(np.floor(points[:, :3] / 2), axis=0, return_index=True)[1]
    np.testing.assert_array_equal(thinned(points, 2.0), points[np.sort(firsts)])
    rising = points[np.argsort(points[:, 2])]
    lows = rising[np.unique(np.floor(rising[:, :2] / 0.5), axis=0, return_index=True)[1]]
    np.testing.assert_array_equal(np.sort(lowest(points, 0.5)[:, 2]), np.sort(lows[:, 2]))


def test_each_point_is_placed_by_the_pose_of_its_own_time():
    rng, twist = np.random.default_rng(0), np.array([1.0, 0.1, 0.0, 0.02, -0.03, 0.15])
    points = rng.uniform((-20, -20, -2, 0), (20, 20, 2, 1), (200, 4))
    knots = np.array([matrices.from_twist(share * twist) for share in np.linspace(0, 1, 9)])
    exact = [matrices.apply(matrices.from_twist(row[3] * twist), row[:3]) for row in points]
    np.testing.assert_allclose(deskewed(points, knots)[:, :3], exact, atol=0.002)


@pytest.mark.parametrize("seed", range(4))
def test_registration_finds_both_ends_of_a_bent_sweep(seed):
    rng, voxels = np.random.default_rng(seed), VoxelMap()
    voxels.insert(room(rng), 0.0)
    twists = rng.uniform(-1, 1, (2, 6)) * np.repeat([0.25, 0.02], 3)
    true, shares = rng.permutation(room(rng))[:3000], rng.random((3000, 1))
    mixed = (1 - shares) * twists[0] + shares * twists[1]
    bent = Rotation.from_rotvec(mixed[:, 3:]).inv().apply(true - mixed[:, :3])
    found = register(voxels, np.hstack([bent, shares]), np.zeros(3), rigid_prior((1, 0.1)), 0.6)
    errors = found.twists - twists.ravel()
    assert found.is_held
    assert abs(errors).max() < 0.008
    assert errors @ np.linalg.solve(found.covariance, errors) < 30


def test_a_tunnel_leaves_its_own_direction_free():
    rng, voxels = np.random.default_rng(0), VoxelMap()
    voxels.insert(room(rng, has_ends=False), 0.0)
    points = rng.permutation(room(rng, has_ends=False))[:3000] + np.array([0.3, 0.1, 0.0])
    points = np.column_stack([points, np.ones(len(points))])
    found = register(voxels, points, np.zeros(3), rigid_prior((0.5, 0.1)), 0.4)
    assert found.twists[6:9] == pytest.approx((0, -0.1, 0), abs=0.01)
    assert found.free.diagonal() == pytest.approx((1, 0, 0, 0, 0, 0), abs=0.02)
    assert np.sqrt(found.covariance[6, 6]) == pytest.approx(0.5, rel=0.05)


def slope(points):
    return 0.2 * points[:, 0] + 0.3 * np.sin(points[:, 1] / 4)


def hillside(rng):
    points = sheet(rng, (-10, -10, 0), (10, 10, 0))
    points[:, 2] = slope(points)
    return points


def test_the_ground_ignores_crowns_over_gaps_and_reflections_below():
    rng = np.random.default_rng(0)
    seen = hillside(rng)
    seen = seen[np.hypot(*(seen[:, :2] - (3, 3)).T) > 1.8]
    others = sheet(rng, (0, 0, 5), (6, 6, 7), 3000), sheet(rng, (-6, -6, -7), (-4.5, -4.5, -6), 30)
    asked = sheet(rng, (-8, -8, 0), (8, 8, 0), 500)
    errors = find_ground(np.vstack([seen, *others])).under(asked) - slope(asked)
    assert abs(errors).max() < 0.06


def stem(rng, x, y, radius, lean=(0.0, 0.0), height=5.0):
    """As it is seen from the origin, with noise along the rays."""
    z, side = rng.uniform(-1.3, height - 1.3, 1500), rng.uniform(-1, 1, 1500)
    centre, radii = complex(x, y) + complex(*lean) * z, radius * (1 - 0.025 * z)
    ray = centre / abs(centre)
    bark = centre + ray * (radii * (1j * side - np.sqrt(1 - side**2)) + rng.normal(0, 0.02, 1500))
    heights = z + 1.3 + slope(np.array([[x, y]]))
    return np.column_stack([bark.real, bark.imag, heights, ray.real, ray.imag])


def test_stems_are_measured_and_bushes_walls_and_people_are_not_stems():
    rng = np.random.default_rng(0)
    real = [(5, 1, 0.05, (0, 0)), (-4, 6, 0.2, (0.1, -0.05)), (2, -7, 0.45, (0, 0.08))]
    bush, wall = sheet(rng, (-7, -3, -1), (-5.5, -1.5, 2), 4000), sheet(rng, (8, -4, 1), (8, 0, 6))
    rest = np.pad(np.vstack([hillside(rng), bush, wall]), ((0, 0), (0, 2)))
    person = stem(rng, 0, 4, 0.22, height=1.85)
    found = find_stems(np.vstack([rest, person, *(stem(rng, *each) for each in real)]))
    assert found.are_tall.sum() == 3
    for x, y, radius, lean in real:
        row = np.hypot(*(found.centres[:, :2] - (x, y)).T).argmin()
        assert found.centres[row, :2] == pytest.approx((x, y), abs=0.012)
        assert found.radii[row] == pytest.approx(radius, abs=0.006)
        assert found.axes[row, :2] / found.axes[row, 2] == pytest.approx(lean, abs=0.01)


def test_what_passes_is_not_kept_and_what_has_left_is_withdrawn():
    rng, keeper, sensor = np.random.default_rng(0), Keeper(), np.zeros(3)
    wall, van = sheet(rng, (9, -4, -2), (9, 4, 2), 40_000), sheet(rng, (4, -1, -0.5), (4, 0, 0.5))
    for time in np.arange(0, 1, 0.1):
        walker = sheet(rng, (2, 1.5 * time, -1), (2.1, 1.5 * time + 0.3, 1), 500)
        keeper.add(np.vstack([wall, van, walker]), sensor, time, 0.0)
    kept = keeper.take(False)
    assert set(kept[:, 0].round()) == {4, 9}
    for _ in range(3):
        keeper.look_through(wall, sensor)
    gone = kept[np.array(keeper.withdraw()) - 1]
    assert set(gone[:, 0].round()) == {4}
    assert len(gone) > 0.9 * (kept[:, 0] < 5).sum()


def test_the_surface_map_keeps_levels_and_its_grid_goes_by_steps_slopes_and_headroom():
    rng = np.random.default_rng(0)
    floor = sheet(rng, (0, 0, 0), (40, 12, 0), 80_000)
    x = floor[:, 0]
    floor[:, 2] = 0.5 * (x > 15.1) + 0.2 * (x.clip(19, 24) - 19) + (x.clip(30, 36) - 30)
    deck, post = sheet(rng, (2, 0, 3), (5, 12, 3)), sheet(rng, (9, 6, 0), (9.2, 6.2, 2), 300)
    surfaces = SurfaceMap(np.vstack([floor, deck, post]))
    patches, grid = surfaces.patches, surfaces.occupancy()
    here = np.hypot(*(patches.places - (3.125, 6.125)).T) < 0.01
    assert (patches.heights[here].tolist(), patches.depths[here].tolist()) == ([0, 3], [0, 0])
    assert patches.depths.max() == pytest.approx(2, abs=0.05)

    def cell(x):
        column, row = ((np.array([x, 6.1]) - grid.corner) / grid.resolution).astype(int)
        return grid.cells[row, column]

    assert [cell(x) for x in (3, 8, 9.1, 15.1, 21, 33)] == [0, 0, 100, 100, 0, 100]
