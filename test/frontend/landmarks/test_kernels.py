"""The front end's kernels against plain numpy."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.landmarks.candidates import TwinSearch, closest
from loopy_sam_ros.frontend.landmarks.landmark_map import LandmarkMap
from loopy_sam_ros.frontend.landmarks.laser.free_space import FreeSpace
from loopy_sam_ros.frontend.landmarks.matcher import UNMATCHED, Matcher, expect
from loopy_sam_ros.frontend.landmarks.tracks import Tracker
from loopy_sam_ros.frontend.moment import Mount
from loopy_sam_ros.frontend.noise_model import NoiseModel, sighting_terms
from loopy_sam_ros.frontend.sensors.frames import FrameTree
from loopy_sam_ros.frontend.sightings import from_detections, ray_whiteners
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Loss, Variable
from loopy_sam_ros.readings import Scan, Transform

CENTRED = Mount.planar(0.0, 0.0)
NOISE = NoiseModel(Config())


def seen(points, diameter=0.4):
    sightings = from_detections(points, [-1] * len(points), [diameter] * len(points), CENTRED)
    NOISE.weigh(sightings)
    return sightings


def mapped(places, poses=3):
    """Each landmark is seen once, from pose 0."""
    graph = FactorGraph()
    graph.add_variables(Variable.POSE, np.zeros((poses, 3)))
    landmarks = LandmarkMap(graph, NOISE, Loss.NONE)
    added = [landmarks.create(*place) for place in places]
    landmarks.add_sightings((0, se2.IDENTITY), seen(places), dict(enumerate(added)))
    return landmarks, added


def expected_at(places, groups=None, sigmas=((0, 0, 0),)):
    """Each group may be off as a rigid body by its sigmas of x, y and turn."""
    places, count = np.array(places, float), len(places)
    groups = np.zeros(count, np.intc) if groups is None else np.array(groups, np.intc)
    own, shared = (
        np.tile(1e-6 * np.eye(2), (count, 1, 1)),
        np.diag(np.square(sigmas, dtype=float).ravel()),
    )
    return expect((places, own, groups, shared), [0.4] * count, se2.IDENTITY, np.zeros((3, 3)))


@pytest.mark.parametrize("seed", range(5))
def test_expected_covariances_follow_from_finite_differences(seed):
    rng, groups = np.random.default_rng(seed), np.array([0, 1, 1, 0], np.intc)
    places, pose, sigmas = rng.uniform(-9, 9, (4, 2)), rng.uniform(-3, 3, 3), rng.uniform(0.1, 1, 3)
    own, shared, robot = (
        r @ r.swapaxes(-1, -2) for r in map(rng.random, [(4, 2, 2), (6, 6), (3, 3)])
    )

    def in_view(change):
        own, twists, slip, drift = np.split(change, [8, 14, 17])
        twists, arms = twists.reshape(2, 3)[groups], (places - pose[:2])[:, ::-1] * (-1, 1)
        moved = places + own.reshape(4, 2) + twists[:, :2] + twists[:, 2:] * arms
        return se2.transform_points(se2.inverse(se2.compose(pose + slip, drift)), moved).ravel()

    jacobian = np.array([(in_view(d) - in_view(-d)) / 2e-6 for d in 1e-6 * np.eye(20)]).T
    truth = jacobian @ block_diag(*own, shared, robot, np.diag(4 * sigmas**2)) @ jacobian.T
    expected = expect((places, own, groups, shared), [0.4] * 4, pose, robot)
    expected.add_drift(sigmas, 2.0)
    points, blocks, common = expected.as_arrays()
    by_twist = np.zeros((4, 2, 2, 3))
    by_twist[np.arange(4), :, groups] = [[[1, 0, -y], [0, 1, x]] for x, y in points]
    by_twist = by_twist.reshape(8, 6)
    np.testing.assert_allclose(points.ravel(), in_view(np.zeros(20)))
    np.testing.assert_allclose(
        block_diag(*blocks) + by_twist @ common @ by_twist.T, truth, atol=1e-4
    )


@pytest.mark.parametrize("seed", range(5))
def test_a_dense_stand_is_matched_though_half_of_it_is_off_by_more_than_its_spacing(seed):
    rng, matcher = np.random.default_rng(seed), Matcher(0.99)
    spread = np.array(list(np.ndindex(40, 40))) - 20 + rng.uniform(0, 0.4, (1600, 2))
    places, groups = rng.permutation(spread)[:200], np.arange(200) % 2
    sightings = seen(places[20:] + rng.normal(0, 0.02, (180, 2)))
    sightings.weigh([0.05**2, 0, 0.05**2, 0], 1.0)
    places[groups == 1] = se2.transform_points((2.0, -1.0, 0.01), places[groups == 1])
    for _ in range(60):
        matcher.note(sightings)
    expected = expected_at(places, groups, [(0.1, 0.1, 0.003), (1.0, 1.0, 0.01)])
    targets = np.array(matcher.match(sightings, expected, 0, (0, 0, 0), 1.0)[0])
    assert (targets == np.arange(20, 200))[targets >= 0].all()
    assert (targets >= 0).mean() > 0.9


def test_the_looks_of_a_keyframe_fold_into_a_factor_of_the_same_cost():
    rng, costs = np.random.default_rng(0), []
    offsets, points = rng.uniform(-1, 1, (5, 3)), rng.normal((6, 2), 0.05, (5, 2))
    for is_folded in (True, False):
        landmarks, _ = mapped([], poses=1)
        tree = landmarks.create(6, 2)
        for offset, point in zip(offsets, points, strict=True):
            sighting = seen(se2.transform_points(se2.inverse(offset), point[None]))
            landmarks.add_sightings((0, offset), sighting, {0: tree})
            if not is_folded:
                landmarks.write_folds()
        landmarks.write_folds()
        factors = landmarks.graph.factors(Factor.XY).indices
        assert landmarks.sighting_counts(factors).tolist() == ([5] if is_folded else [1] * 5)
        for place in ((6, 2), (5, 2), (6, 4)):
            landmarks.graph.set_values([tree.variable], [place])
            costs.append(landmarks.graph.chi2())
    assert np.ptp(np.subtract(costs[:3], costs[3:])) < 1e-8


@pytest.mark.parametrize("seed", range(5))
def test_the_grid_finds_what_a_full_search_does(seed):
    rng = np.random.default_rng(seed)
    places, pose = rng.uniform(-90, 90, (900, 2)), rng.uniform(-40, 40, 3)
    points, (landmarks, added) = rng.uniform(-14, 14, (5, 2)), mapped(places)
    gaps = np.linalg.norm(places[:, None] - se2.transform_points(pose, points), axis=2).min(axis=1)
    nearest = [added[row] for row in np.argsort(gaps)[: (gaps < 6).sum()]]
    assert closest(landmarks, seen(points), pose, 20.0, 6.0, 900) == nearest
    assert closest(landmarks, seen(points), pose, 20.0, 6.0, 3) == nearest[:3]


def test_twins_were_never_seen_together():
    (landmarks, (old, other)), matcher = mapped([[5, 0], [9, 1]]), Matcher(0.99)
    matcher.note(seen([[15, 0]]))
    twin, later = landmarks.create(5, 0.1), (2, se2.IDENTITY)
    expected = expected_at([[5, 0], [9, 1], [5, 0.1]])
    landmarks.add_sightings(later, seen([[5, 0.1]]), {0: twin})
    assert TwinSearch([old, other, twin], expected, matcher, 0.01).pair(1, 0) == [(twin, old)]
    landmarks.add_sightings(later, seen([[5, 0], [5, 0.1]]), {0: old, 1: twin})
    assert TwinSearch([old, other, twin], expected, matcher, 0.01).pair(1, 0) == []


def test_a_slip_is_tried_only_when_the_usual_matches_are_lost():
    places, matcher = np.array([[5.0, 0], [3, 6], [9, -5], [12, 2]]), Matcher(0.99)
    sightings = seen(places - (1.5, 0))
    matcher.note(sightings)
    for usual, verdict in ((0, ([UNMATCHED] * 4, False)), (4, ([0, 1, 2, 3], True))):
        expected = expected_at(places)
        assert matcher.match(sightings, expected, usual, (0.1, 0.1, 0.001), 8.0) == verdict


def test_a_track_is_mapped_with_all_its_sightings_unless_it_walks():
    (landmarks, _), matcher = mapped([], poses=9), Matcher(0.99)
    tracker = Tracker(landmarks, matcher, 8)
    for keyframe in range(9):
        pose, stamp = (0.3 * keyframe, 0.0, 0.0), 0.1 * keyframe
        sightings = seen([[8 - pose[0], 3], [8 - pose[0], -3 + 0.15 * keyframe]])
        matcher.note(sightings)
        tracker.move(stamp, (0.3, 0.0, 0.0))
        assert tracker.update((keyframe, se2.IDENTITY), stamp, pose, sightings, [1e-3] * 3) == (
            keyframe == 7
        )
    (tree,) = landmarks.undoubted()
    assert (tree.sighting_count, tree.first_seen, tree.last_seen) == (8, 0, 7)
    assert landmarks.near(8, 3, 0.1) == [tree]


def test_sightings_at_an_impossible_range_are_dropped():
    assert seen([[0, 0], [1, 2], [np.nan, 1], [1e9, 0], [np.inf, 0]]).points.tolist() == [[1, 2]]


def test_ray_noise_is_the_model_that_is_calibrated():
    rays, levels = (
        np.random.default_rng(0).uniform(-9, 9, (5, 2)),
        np.array([0.04, 1e-4, 0.01, 4e-4]),
    )
    axes, terms = sighting_terms(rays)
    sightings = seen(rays)
    sightings.weigh(levels, 2.0)
    whiteners, covariances = ray_whiteners(rays, levels, 2.0), sightings.covariances
    np.testing.assert_allclose(
        covariances, axes.swapaxes(1, 2) @ ((terms @ levels)[..., None] * axes)
    )
    np.testing.assert_allclose(whiteners.swapaxes(1, 2) @ whiteners, np.linalg.inv(4 * covariances))


def test_a_place_is_empty_only_where_beams_are_known_to_pass():
    ranges = np.full(361, np.inf)
    ranges[175:186], heard = 5.0, bytearray(sector // 30 != 10 for sector in range(360))
    free = FreeSpace(Scan(0.0, ranges, -np.pi / 2, np.pi / 360, 0.1, 30.0), se2.IDENTITY, heard)
    hit, hidden, before, aside, behind, far = [5.1, 0], [9, 0], [3, 0], [5, 5], [-5, 0], [20, 20]
    places = np.array([hit, hidden, before, aside, behind, far, [5, -5]])  # the last is masked
    mount, pose = Mount.planar(0.0, 0.0, -1.0), (0.0, 0.0, 1.0)
    landmarks, added = mapped(places)
    assert free.missing(landmarks, added, pose, mount, 1.5, 99) == added[2:4]


def test_mounts_turn_as_scipy_says():
    turn, tree = Rotation.random(None, 1), FrameTree([])
    tree.set_transform(Transform(0.0, "base", "laser", (1, 2, 3), tuple(1.1 * turn.as_quat())))
    np.testing.assert_allclose(
        Mount.placed(tree.lookup("base", "laser", 0.0)).to_base(np.eye(3)),
        turn.apply(np.eye(3))[:, :2] + np.array([1, 2]),
    )
