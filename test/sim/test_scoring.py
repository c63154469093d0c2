import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from loopy_sam_ros.io.reports.recorder import Recorder
from loopy_sam_ros.io.text.tum import write_tum
from loopy_sam_ros.sim import scenarios
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.scoring import count_ghosts, inside_95, run
from loopy_sam_ros.sim.world import Walker, World


def test_true_ellipses_hold_95_percent():
    covariance = np.array([[4.0, -1.5], [-1.5, 1.0]])
    errors = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 20_000)
    inside = inside_95(errors, np.tile(covariance, (len(errors), 1, 1)))
    assert inside.mean() == pytest.approx(0.95, abs=0.005)


def test_a_ghost_is_on_a_walkers_track_and_no_trunk():
    walker = Walker(np.array([0.0, 10.0]), np.array([[0.0, 0.0], [10.0, 0.0]]), 0.4)
    world = World(np.array([[5.0, 0.45]]), np.array([0.2]), walkers=(walker,))
    assert count_ghosts(np.array([[5.0, 0.4], [2.0, 0.1], [2.0, 3.0]]), world) == 1
    assert count_ghosts(np.empty((0, 2)), world) == 0


def test_scores_equal_the_outside_scorers(data, tmp_path):
    drive = replace(scenarios.orchard(), route=Route.through([(0, 0), (6, 0)], speed=1.5))
    result, recorder = run(drive.readings()), Recorder()
    for step in result.steps:
        recorder.record_step(step)
    recorder.write(result.slam, tmp_path, report=False)
    write_tum(tmp_path / "truth.tum", *drive.truth())
    trunks = drive.world.trunks[5:] + np.linspace(0, 1, 51)[:, None]  # so that some do not match
    np.savetxt(tmp_path / "trunks.csv", trunks, delimiter=",", header="x,y", comments="")

    def outside(*words):
        command = [sys.executable, data.parent / "tools/score.py", *words]
        return json.loads(subprocess.check_output(command, cwd=tmp_path))

    score = result.score(*drive.truth(), trunks, radius=1.0)
    track = outside("track", "trajectory.tum", "truth.tum")
    assert score.rmse == pytest.approx(track["rmse"], abs=1e-5)
    landmarks = outside("map", ".", "truth.tum", "trunks.csv")
    assert (score.precision, score.recall) == (landmarks["precision"], landmarks["recall"])
    assert 0 < score.precision < score.recall < 1
