import numpy as np
import pytest

from loopy_sam_ros.fleet.matching.overlaps import find_overlaps
from loopy_sam_ros.fleet.matching.pairing import Prior
from loopy_sam_ros.fleet.matching.stand import Motions, Stand
from loopy_sam_ros.geometry import se2

MOTION = (40.0, -25.0, 2.2)
GRID = np.stack(np.meshgrid(2.5 * np.arange(14), 4.0 * np.arange(10)), axis=-1).reshape(-1, 2)


def seen(trees, rng, sigma=0.01, labels=None):
    return Stand(rng.normal(se2.transform_points(se2.inverse(MOTION), trees), sigma), labels)


def search(ours, theirs, prior=None):
    return find_overlaps(ours, theirs, np.arange(0, len(theirs), 3), prior)


@pytest.mark.parametrize("seed", range(5))
def test_a_bent_strip_of_forest_is_paired_from_end_to_end(seed):
    rng = np.random.default_rng(seed)
    trees = rng.uniform((0, 0), (300, 40), (600, 2))
    first, second = (np.flatnonzero(rng.random(600) < 0.8) for _ in range(2))
    places = trees[second] @ (1, 1j)
    bent = (np.exp(2e-4j * places.real) * (1 - 2e-4 * places.imag) - 1) / 2e-4j
    found = search(Stand(trees[first]), seen(np.column_stack([bent.real, bent.imag]), rng, 0.04))
    (overlap,) = found.overlaps
    is_right = first[overlap.pairs[:, 0]] == second[overlap.pairs[:, 1]]
    assert is_right.sum() > 0.97 * len(np.intersect1d(first, second))
    assert (~is_right).sum() <= 4


@pytest.mark.parametrize("seed", range(8))
def test_unrelated_forests_and_mirror_images_have_no_overlap(seed):
    rng = np.random.default_rng(seed)
    ours, theirs = rng.uniform(0, 80, (2, 300, 2))
    assert not search(Stand(ours), seen(theirs, rng)).overlaps
    assert not search(Stand(ours), seen(ours * (1, -1), rng)).overlaps


@pytest.mark.parametrize("jitter", [0.0, 0.02, 0.06, 0.15, 0.3])
def test_rows_are_joined_only_by_the_flaws_of_their_planting(jitter):
    rng = np.random.default_rng(int(100 * jitter))
    block, other = rng.normal(GRID, jitter), rng.normal(GRID, jitter)
    ours = Stand(rng.normal(block, 0.01))
    assert search(ours, seen(other, rng)) == ([], True)
    overlaps = search(ours, seen(block[70:], rng)).overlaps
    assert len(overlaps) == (jitter > 0.02) or jitter == 0.02
    assert all((each.pairs @ (1, -1) == 70).all() for each in overlaps)


@pytest.mark.parametrize(("sigma", "is_enough"), [(0.2, True), (2.0, False)])
def test_good_gps_decides_between_rows_that_are_exactly_alike(sigma, is_enough):
    rng, guess = np.random.default_rng(0), se2.compose((0.2, -0.1, 0.0), MOTION)
    overlaps = search(Stand(GRID), seen(GRID[70:], rng), Prior(Motions.of(guess), sigma)).overlaps
    assert [set(each.pairs @ (1, -1)) for each in overlaps] == [{70}] * is_enough


def test_ids_are_believed_only_where_the_geometry_agrees():
    rng = np.random.default_rng(0)
    trees, labels = rng.uniform(0, 40, (60, 2)), 100 + np.arange(60)
    (few,) = search(Stand(trees[:4], labels[:4]), seen(trees[:4], rng, labels=labels[:4])).overlaps
    assert len(few.pairs) == 4
    (own,) = search(Stand(trees, labels), seen(trees, rng, labels=rng.permutation(labels))).overlaps
    assert not own.by_labels
    assert (own.pairs[:, 0] == own.pairs[:, 1]).all()


@pytest.mark.parametrize("trees", [np.empty((0, 2)), np.zeros((1, 2)), np.zeros((30, 2))])
def test_stands_of_nothing_or_of_one_place_have_no_overlap(trees):
    forest = Stand(np.random.default_rng(0).uniform(0, 40, (60, 2)))
    assert not search(forest, Stand(trees)).overlaps
    assert not search(Stand(trees), forest).overlaps


def test_two_blocks_that_trackers_have_counted_alike_are_not_one():
    rng, labels = np.random.default_rng(0), 100 + np.arange(len(GRID))
    block, other = rng.normal(GRID, 0.1), rng.normal(GRID, 0.1)
    assert not search(Stand(block, labels), seen(other, rng, labels=labels)).overlaps
    assert search(Stand(block, labels), seen(block, rng, labels=labels)).overlaps[0].by_labels
    assert not search(Stand(GRID, labels - 100), seen(GRID, rng, labels=labels - 100)).overlaps
    elsewhere = Prior(Motions.of(se2.compose((90.0, 0.0, 0.0), MOTION)), 0.2)
    assert not search(Stand(GRID, labels), seen(GRID, rng, labels=labels), elsewhere).overlaps


def test_gps_is_no_surer_than_one_fix_however_many_there_are():
    prior = Prior.by_gps(se2.compose((2.5, 0.0, 0.0), MOTION), 0.01**2, 1.0)
    assert not search(Stand(GRID), seen(GRID[70:], np.random.default_rng(0)), prior).overlaps
