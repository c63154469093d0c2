from dataclasses import replace

import numpy as np
import pytest

from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.readings import Detections
from loopy_sam_ros.sim.scoring import match
from support.drives import Walk, ring
from support.runs import run


@pytest.fixture(params=SETTINGS["engine"].choices)
def config(request):
    return Config(engine=request.param)


@pytest.mark.parametrize("seed", range(3))
def test_a_loop_closes_when_drift_exceeds_the_spacing_of_the_trees(config, seed):
    walk = Walk(ring(25, laps=1.3), seed, speed=3.0)
    walk.jolt(15, (0.0, 0.0, 0.2))
    result = run(walk.readings(blind=(10, 20)), config)
    back = np.searchsorted(walk.stamps, 45)
    assert np.hypot(*(result.steps[back].pose - walk.poses[back])[:2]) > 5
    assert result.slam.mapper.statistics()["merged"] >= 3
    assert walk.score(result).rmse < 0.2
    assert len(result.slam.landmarks().ids) <= len(walk.trunks)


def test_a_wheel_slip_does_not_double_the_map(config):
    walk = Walk()
    walk.jolt(30, (0.8, 0.2, 0.06))
    score = walk.score(run(walk.readings(), config))
    assert (score.rmse < 0.04, score.precision) == (True, 1)


def test_sightings_with_the_wrong_id_are_matched_by_their_place(config):
    walk = Walk()
    clean = walk.readings(ids=True)
    wrong = list(clean)
    for row in (161, 201, 321):
        assert isinstance(clean[row], Detections)
        wrong[row] = replace(clean[row], ids=np.append(clean[row].ids[1::-1], clean[row].ids[2:]))
    results = run(clean, config), run(wrong, config)
    np.testing.assert_array_equal(*(each.slam.landmarks().sightings for each in results))
    assert not results[1].slam.warnings()
    assert walk.score(results[1]).rmse < walk.score(results[0]).rmse + 0.005


def test_conservative_covariances_are_never_smaller_than_exact_ones(config):
    walk = Walk(ring(12))
    readings, config = walk.readings(), replace(config, self_calibrate=False)
    exact = run(readings, config).slam.landmarks()
    bound = run(readings, replace(config, landmark_covariance="conservative")).slam.landmarks()
    assert len(match(exact.positions, bound.positions, 1e-3)[0]) == len(exact.ids)
    excess = np.linalg.eigvalsh(bound.covariances - exact.covariances)
    # The two differ in their linearization points too.
    assert (excess[:, 0] > -0.02 * np.linalg.eigvalsh(exact.covariances)[:, 1]).all()
    assert excess.max() > 1e-3
