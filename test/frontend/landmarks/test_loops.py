from dataclasses import replace

import numpy as np
import pytest

from loopy_sam_ros.frontend.landmarks.candidates import within
from loopy_sam_ros.frontend.landmarks.loops.constellation import Constellation, Doubt
from loopy_sam_ros.readings import Detections
from loopy_sam_ros.sim.patterns import cone_track, planted_orchard
from loopy_sam_ros.sim.scoring import match
from loopy_sam_ros.slam import SlamCore
from support.drives import Walk, ring
from support.runs import run


def constellation(old, young, rng):
    young = young[np.argsort(abs(young))] + rng.normal(0, 0.03, (len(young), 2)) @ (1, 1j)
    drifted = young * np.exp(0.05j) + 3 - 2j
    return young, Constellation(
        drifted, old, np.tile(9 * np.eye(2), (len(old), 1, 1)), 0.05
    ).pairs()


@pytest.mark.parametrize("seed", range(8))
def test_a_constellation_is_placed_only_where_it_belongs(seed):
    rng = np.random.default_rng(seed)
    old, other = rng.uniform(-25, 25, (2, 250, 2)) @ (1, 1j)
    young, pairs = constellation(old, old[abs(old) < 10], rng)
    assert len(pairs) > 0.9 * len(young)
    assert max(abs(young[a] - old[b]) for a, b in pairs) < 0.25
    assert constellation(old, other[abs(other) < 10], rng)[1] is Doubt.NO_FIT
    grid = np.array([complex(2 * x - 20, 4 * y - 20) for x, y in np.ndindex(21, 11)])
    assert constellation(grid, grid[abs(grid) < 10], rng)[1] is Doubt.AMBIGUOUS


@pytest.mark.parametrize("speed", [5.0, 15.0])
def test_a_cone_track_closes_onto_the_right_cones(speed):
    track = cone_track(0, speed)
    result = run(track.readings())
    assert result.score(*track.truth()).rmse < 0.3
    assert (len(result.slam.landmarks().ids), result.slam.warnings()) == (len(track.landmarks), [])


def test_a_loop_in_exact_rows_is_left_open_and_named():
    orchard = planted_orchard(0)
    result = run(orchard.readings())
    assert result.score(*orchard.truth()).rmse < 0.5
    assert ["is left open" in text for text in result.slam.warnings()] == [True]
    duplicates = result.slam.mapper.landmarks.review.duplicates
    for _ in range(20):
        duplicates.run(result.slam.mapper.keyframes.variables[0])
    duplicates.close_loop([], [], result.slam.mapper.keyframes.newest)
    assert len(result.slam.warnings()) == 1  # a loop elsewhere does not close this one


@pytest.mark.parametrize("seed", range(3))
def test_a_planted_false_loop_is_undone_and_leaves_no_trace(seed):
    walk = Walk([(0, 0), (50, 0), (62, 14), (50, 28), (-20, 28)], seed, speed=2.5)
    readings, slam = walk.readings(), SlamCore()
    at = 2 * np.searchsorted(walk.stamps, 42.0)
    for reading in readings[:at]:
        slam.add(reading)
    mapper = slam.mapper
    mapper.close_keyframe()
    (x, y, _), landmarks = mapper.engine.pose, mapper.landmarks.map
    young, old = within(landmarks, x, y, 8.0), within(landmarks, 20.0, 0.0, 22.0)
    places, targets = (
        mapper.engine.values([each.variable for each in group]) for group in (young, old)
    )
    rows, partners = match(places - (x - 20, y), targets, 3.0)
    pairs = [(young[a], old[b]) for a, b in zip(rows, partners, strict=True)]
    mapper.landmarks.review.duplicates.close_loop(pairs, old, mapper.keyframes.newest)
    mapper.engine.update()
    assert abs(mapper.engine.pose[1] - y) > 10
    for reading in readings[at:]:
        slam.add(reading)
    slam.finish()
    clean, found = run(readings).slam.landmarks(), slam.landmarks()
    assert mapper.statistics()["loops_undone"] == 1
    assert len(match(found.positions, clean.positions, 0.2)[0]) >= len(clean.ids) - 2
    assert len(found.ids) <= len(clean.ids) + 1


def test_a_repeated_id_is_split_and_named():
    walk = Walk(ring(15))
    readings = walk.readings(ids=True)
    near, far = (np.hypot(*(walk.trunks - place).T).argmin() for place in ((3, 3), (0, 28)))
    repeated = [
        replace(each, ids=np.where(each.ids == far, near, each.ids))
        if isinstance(each, Detections)
        else each
        for each in readings
    ]
    result = run(repeated)
    score = walk.score(result)
    assert (score.rmse < 0.05, score.precision, score.recall) == (True, 1, 1)
    assert [text.split(" is ")[0] for text in result.slam.warnings()] == [f"id {near}"]
