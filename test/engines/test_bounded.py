"""The robot's engines against dense algebra on the graph that they record."""

import copy
import time

import numpy as np
import pytest

from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.engines.bounded import engine as bounded
from loopy_sam_ros.engines.bounded.window import WINDOW_DEPTH
from loopy_sam_ros.frontend import mapper
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Variable
from loopy_sam_ros.io.maps.map_file import Mark, record_since
from loopy_sam_ros.slam import SlamCore
from support.drives import Walk, ring
from support.graphs import columns_of, dense_covariance, dense_solve, difference
from support.runs import run


@pytest.fixture(params=SETTINGS["engine"].choices)
def config(request):
    noise = {"range_sigma": 0.05, "bearing_sigma": 0.005, "correlated_steps": 1}
    return Config(engine=request.param, self_calibrate=False, robust_loss="none", **noise)


@pytest.fixture
def no_solves(monkeypatch):
    monkeypatch.setattr(bounded.BoundedEngine, "_is_solve_due", lambda _: False)
    monkeypatch.setattr(mapper, "LEAST_TO_FOLD", 1000)


def live(readings, config):
    """As it is on the way, before the last global solve."""
    slam = SlamCore(config)
    return slam, [step for reading in readings for step in slam.add(reading)]


def optimum_of(slam):
    graph = FactorGraph()
    graph.catch_up(slam.mapper.engine.estimate())
    return dense_solve(graph, 5)


@pytest.mark.usefixtures("no_solves")
@pytest.mark.parametrize("seed", range(3))
def test_what_fits_in_the_window_is_solved_exactly(config, seed):
    readings = Walk(seed=seed).readings(ids=True)[: 2 * WINDOW_DEPTH]
    slam, _ = live(readings, config.updated({"wildfire_threshold": 1e-6}))
    assert difference(slam.mapper.engine.estimate(), optimum_of(slam)) < 2e-3


@pytest.mark.usefixtures("no_solves")
@pytest.mark.parametrize("laps", [0.7, 1.2])
@pytest.mark.parametrize("seed", range(2))
def test_the_skeleton_alone_keeps_poses_and_covariances_near_the_exact_ones(config, laps, seed):
    slam, steps = live(Walk(ring(18, laps), seed, speed=3.0).readings(ids=True), config)
    engine, best = slam.mapper.engine, optimum_of(slam)
    covariance, columns = dense_covariance(best), columns_of(best)
    newest, points = slam.mapper.keyframes.newest, best.variables(Variable.POINT)
    exact = np.array(
        [covariance[np.ix_(columns[v], columns[v])][:2, :2] for v in [newest, *points]]
    )
    ours = np.array([steps[-1].covariance[:2, :2], *map(engine.marginal, points)])
    ratios = np.sqrt(ours.trace(axis1=1, axis2=2) / exact.trace(axis1=1, axis2=2))
    assert ratios.min() > 0.8
    assert np.median(ratios) < 1.7
    gap = np.subtract(engine.value(newest), best.value(newest))[:2]
    assert gap @ np.linalg.solve(exact[0], gap) < 4


@pytest.mark.usefixtures("no_solves")
def test_a_step_takes_no_more_work_in_a_larger_map(config):
    slam, counts = SlamCore(config), []
    readings = Walk([(0, 0), (600, 0)], speed=3.0).readings(ids=True)
    for part in np.array_split(np.array(readings), 4):
        for reading in part:
            slam.add(reading)
        counts.append(
            slam.mapper.statistics()["rotations" if config.engine == "qr" else "messages"]
        )
    assert counts[3] - counts[2] < 1.3 * counts[0]


def test_a_run_repeats_exactly_however_long_the_global_solves_take(config, monkeypatch):
    readings, solve = Walk(ring(15)).readings(), bounded.solve_globally
    first = run(copy.deepcopy(readings), config)

    def slow_solve(*args, **options):
        time.sleep(0.02)
        return solve(*args, **options)

    monkeypatch.setattr(bounded, "solve_globally", slow_solve)
    second = run(readings, config)
    assert second.slam.mapper.statistics()["relinearizations"] > 10
    assert [step.pose for step in first.steps] == [step.pose for step in second.steps]


def test_watching_and_saving_change_nothing(config):
    readings, slam = Walk(ring(15), reach=14.0).readings(), SlamCore(config)
    for reading in readings:
        slam.add(reading)
        if len(slam.mapper.keyframes):
            slam.landmarks(), slam.mapper.keyframes.path(), record_since(slam.mapper, Mark())
    graphs = [each.mapper.engine.graph for each in (slam, live(readings, config)[0])]
    points = graphs[0].variables(Variable.POINT)
    np.testing.assert_array_equal(*(graph.values(points) for graph in graphs))


def test_a_failed_global_solve_is_not_lost_on_its_thread(config, monkeypatch):
    slam, readings = SlamCore(config), iter(Walk().readings())
    while not len(slam.mapper.keyframes):
        slam.add(next(readings))
    monkeypatch.setattr(bounded, "solve_globally", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        list(map(slam.add, readings))


def test_the_graph_grows_with_the_ground_and_not_with_the_scans(config, monkeypatch):
    walks = [Walk(ring(12), speed=speed, reach=20.0) for speed in (3.0, 0.75)]
    fast, slow = (run(walk.readings(), config) for walk in walks)
    assert (
        slow.slam.mapper.engine.graph.factor_count
        < 1.4 * fast.slam.mapper.engine.graph.factor_count
    )
    monkeypatch.setattr(mapper, "LEAST_TO_FOLD", 1000)
    unfolded = run(walks[1].readings(), config)
    assert len(unfolded.slam.mapper.keyframes) > 8 * len(slow.slam.mapper.keyframes)
    assert walks[1].score(slow).rmse < 1.3 * walks[1].score(unfolded).rmse


def test_the_finished_map_is_the_optimum_with_exact_covariances(config):
    slam = run(Walk(ring(15), speed=3.0).readings(), config).slam
    found, best = slam.landmarks(), optimum_of(slam)
    covariance, columns = dense_covariance(best), columns_of(best)
    np.testing.assert_allclose(found.positions, best.values(found.variables), atol=1e-3)
    exact = [covariance[np.ix_(columns[v], columns[v])] for v in found.variables]
    np.testing.assert_allclose(found.covariances, exact, rtol=1e-2, atol=1e-6)
