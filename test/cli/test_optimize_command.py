import json
import subprocess
import sys

import numpy as np
import pytest

from loopy_sam_ros.cli.main import main


def optimize(source, out, *flags):
    assert main(["optimize", str(source), "--out", str(out), *flags]) == 0
    return json.loads((out / "summary.json").read_text())


@pytest.mark.parametrize("method", ["auto", "graphslam", "toro"])
def test_a_simulated_graph_gives_every_result_file(tmp_path, method):
    main(["simulate", "eight", "--steps", "200", "--out", str(tmp_path)])
    (tmp_path / "online.tum").touch()
    report = [] if method == "auto" else ["--no-report"]
    summary = optimize(tmp_path / "input.g2o", tmp_path, "--method", method, *report)
    assert (summary["engine"], summary["steps"], summary["landmarks"]) == (method, 200, 70)
    assert (tmp_path / "report.png").exists() == (method == "auto")
    assert not (tmp_path / "online.tum").exists()
    path, truth = np.loadtxt(tmp_path / "trajectory.tum"), np.loadtxt(tmp_path / "truth.tum")
    assert abs(path - truth)[:, :3].max() < 1.5
    assert (np.loadtxt(tmp_path / "landmarks.csv", delimiter=",", skiprows=1)[:, 3] > 0).all()


def test_the_scorer_and_evo_read_a_solution_in_space(data, tmp_path):
    source = data / "graphs" / "parking-garage.g2o"
    summary = optimize(source, tmp_path, "--write-toro")
    command = [
        sys.executable,
        data.parent / "tools" / "score.py",
        "cost",
        source,
        tmp_path / "graph.g2o",
    ]
    scored = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["chi2"]
    assert scored == pytest.approx(summary["chi2"]) == pytest.approx(1.239, rel=1e-3)
    again = optimize(tmp_path / "graph.toro", tmp_path / "again", "--no-report", "--keep-start")
    assert again["chi2"] == pytest.approx(scored, rel=1e-4)
    evo = pytest.importorskip("evo.tools.file_interface")
    trajectory = evo.read_tum_trajectory_file(tmp_path / "trajectory.tum")
    assert (trajectory.num_poses, trajectory.check()[0]) == (1661, True)


@pytest.mark.parametrize("method", ["auto", "graphslam"])
def test_a_bag_with_gps_stays_georeferenced(data, tmp_path, method):
    bag = data / "bags" / "husky_gps_ros1"
    main(["run", str(bag), "--out", str(tmp_path / "run"), "--no-report"])
    assert optimize(bag, tmp_path, "--method", method, "--no-report")["datum"]
    paths = [np.loadtxt(folder / "trajectory.tum") for folder in (tmp_path, tmp_path / "run")]
    assert abs(paths[0] - paths[1]).max() < 0.3


def test_flags_that_do_not_apply_are_refused(tmp_path, capsys):
    assert main(["optimize", "any.g2o", "--out", str(tmp_path), "--reduce-nodes"]) == 1
    assert "--method toro" in capsys.readouterr().err
