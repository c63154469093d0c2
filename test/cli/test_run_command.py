import json
import subprocess
import sys

import numpy as np
import pytest
import yaml

from loopy_sam_ros import __version__
from loopy_sam_ros.cli.main import main
from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.io.bags.reader import Bag
from loopy_sam_ros.io.bags.writer import write_bag
from loopy_sam_ros.io.graphs.reader import read_graph
from loopy_sam_ros.io.text.settings_file import load_config
from loopy_sam_ros.readings import Odometry, Transform
from support.lasers import changed, slalom

GRAPH = """EDGE_SE2 10 20 1 0 0 100 0 0 100 0 100
EDGE_SE2 20 30 1 0 0 100 0 0 100 0 100
EDGE_SE2_XY 10 15 1 2 4 0 4
EDGE_SE2_XY 30 15 -1 2 4 0 4
"""
FILES = {"trajectory.tum", "online.tum", "landmarks.csv", "graph.g2o", "summary.json"}


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    (tmp_path / "graph").write_text(GRAPH)
    monkeypatch.chdir(tmp_path)


def run(source, *options):
    return main(["run", str(source), "--out", "out", *options])


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def landmark_rows():
    return np.loadtxt("out/landmarks.csv", delimiter=",", skiprows=1, ndmin=2)


def test_a_graph_gives_every_file_under_its_own_ids(tmp_path):
    assert run((tmp_path / "graph").rename(tmp_path / r"cost $\bad{$ 森")) == 0
    files = contents(tmp_path / "out")
    assert files.keys() == FILES | {"report.png"}
    assert files["report.png"].startswith(b"\x89PNG")
    assert np.loadtxt("out/trajectory.tum")[:, :2].tolist() == [[10, 0], [20, 1], [30, 2]]
    assert landmark_rows()[:, [0, 1, 2, 6]].tolist() == [[15, 1, 2, 2]]
    summary = json.loads(files["summary.json"])
    assert (summary["engine"], summary["steps"], summary["landmarks"]) == ("qr", 3, 1)
    assert summary["step_ms"].keys() == {"median", "p99", "max"}


@pytest.mark.parametrize("engine", ["qr", "wildfire"])
def test_a_graph_in_space_is_followed(tmp_path, engine):
    edges = "0 1 1 0 1 0 0 0", "1 2 0 1 1 0 0 0", "0 2 1 1 2.3 0 0 0"
    (tmp_path / "graph").write_text("".join(f"EDGE3 {edge}\n" for edge in edges))
    assert run("graph", "--no-report", "--engine", engine) == 0
    places = np.loadtxt("out/trajectory.tum")[:, 1:4]
    np.testing.assert_allclose(places, [[0, 0, 0], [1, 0, 1.1], [1, 1, 2.2]], atol=0.03)


def test_a_robot_with_no_laser_takes_its_turns_from_the_gyro(data, capsys):
    assert run(data / "bags/husky_gps_ros1", "--no-report") == 0
    assert "the turns are taken from the IMU's gyro" in capsys.readouterr().err


def test_a_fixed_pose_stays_where_it_is(tmp_path):
    (tmp_path / "graph").write_text(f"{GRAPH}VERTEX_SE2 30 5 5 {np.pi / 2}\nFIX 30\n")
    assert run("graph", "--no-report") == 0
    np.testing.assert_allclose(np.loadtxt("out/trajectory.tum")[:, 1:3], [[5, 3], [5, 4], [5, 5]])
    np.testing.assert_allclose(landmark_rows()[0, 1:3], [3, 4])
    assert read_graph(tmp_path / "out/graph.g2o").graph.chi2() < 1e-12


def test_a_pose_that_arrives_late_keeps_its_row_in_online_tum(tmp_path):
    noise = "0 0 1 0 0 1 0 1"
    (tmp_path / "graph").write_text(f"EDGE_SE2 0 2 2 {noise}\nEDGE_SE2 2 1 -1 {noise}\n")
    assert run("graph", "--no-report") == 0
    assert np.loadtxt("out/online.tum")[:, :2].tolist() == [[0, 0], [1, 1], [2, 2]]


def test_a_csv_log_is_mapped(tmp_path):
    (tmp_path / "log").mkdir()
    odometry = [f"{t},{t / 2},0,0" for t in range(9)]
    seen = [f"{t},{np.hypot(6 - t / 2, 2)},{np.arctan2(2, 6 - t / 2)},42" for t in range(9)]
    (tmp_path / "log/odometry.csv").write_text("\n".join(["time,x,y,yaw", *odometry]))
    (tmp_path / "log/detections.csv").write_text("\n".join(["time,range,bearing,id", *seen]))
    assert run("log", "--no-report") == 0
    assert contents(tmp_path / "out").keys() == FILES | {"map.loopy"}
    np.testing.assert_allclose(landmark_rows()[:, :3], [[42, 6, 2]], atol=1e-4)
    expected = [[t, t / 2] for t in range(9)]
    np.testing.assert_allclose(np.loadtxt("out/trajectory.tum")[:, :2], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "told"),
    [
        ("husky_gps_ros1", "/fix (989)"),
        ("neato_ros1", "/tf and /tf_static disagree on base_laser_link"),
        ("tb3_polito", "/battery_state (969)"),
        ("tb3_polito_no_tf", "/camera/landmarks (558)"),
        ("tb4_sim_mcap", "/amcl_pose (135)"),
    ],
)
def test_every_real_bag_follows_its_odometry(data, capsys, name, told):
    # Scans would show that two of these robots were also lifted and carried.
    wheels_only = "--no-gps", "--set", "use_scan_matching=false", "--set", "use_imu=false"
    assert run(data / "bags" / name, "--no-report", *wheels_only) == 0
    assert told in capsys.readouterr().err
    with Bag(data / "bags" / name) as bag:
        odometry = [r for r in bag.readings(Config()) if isinstance(r, Odometry)]
    stamps, x, y = np.array([(r.stamp, r.x, r.y) for r in odometry]).T
    path = np.loadtxt("out/trajectory.tum")
    assert path[-1, 0] > stamps[-1] - 1
    wheels = np.column_stack([np.interp(path[:, 0], stamps, axis) for axis in (x, y)])
    errors = se2.transform_points(se2.fit_rigid(path[:, 1:3], wheels), path[:, 1:3]) - wheels
    assert np.hypot(*errors.T).max() < 0.25


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["nowhere"], "nowhere"),
        (["cut"], "cut, line 4"),
        (["out"], "odometry.csv"),
        (["out/graph.g2o"], "would replace it"),
        (["graph", "--config", "absent.yaml"], "absent.yaml"),
        (["graph", "--set", "rang_sigma=1"], "rang_sigma"),
        (["graph", "--set", "range_sigma=-1"], "range_sigma"),
        (["graph", "--set", "range_sigma"], "KEY=VALUE"),
        (["graph", "--out", "graph/results"], "graph is a file"),
    ],
)
def test_bad_input_gives_one_line_and_spares_earlier_results(tmp_path, capsys, words, named):
    (tmp_path / "cut").write_text(GRAPH[:-6])
    assert run("graph", "--no-report") == 0
    before = contents(tmp_path / "out")
    assert run(*words) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert named in line
    assert contents(tmp_path / "out") == before


def test_a_failure_while_writing_spares_earlier_results(tmp_path):
    assert run("graph", "--no-report") == 0
    (tmp_path / "out/report.png").mkdir()
    (tmp_path / "graph").write_text(GRAPH.replace("20 1 0", "20 3 0"))
    before = contents(tmp_path / "out")
    assert run("graph") == 1
    assert contents(tmp_path / "out") == before


def test_a_graph_run_imports_no_heavy_library(request, tmp_path):
    script = (
        "import sys; from loopy_sam_ros.cli.main import main; main(sys.argv[1:]);"
        "print({'scipy', 'matplotlib', 'rosbags', 'rclpy', 'tqdm'} & set(sys.modules))"
    )
    words = ["run", tmp_path / "graph", "--out", tmp_path / "out", "--no-report"]
    root = request.config.rootpath
    output = subprocess.check_output([sys.executable, "-c", script, *words], cwd=root, text=True)
    assert output.splitlines()[-1] == "set()"


def test_version(request):
    command = [sys.executable, "-m", "loopy_sam_ros.cli", "--version"]
    output = subprocess.check_output(command, cwd=request.config.rootpath, text=True)
    assert output == f"loopy-sam {__version__}\n"


def test_settings_prints_every_default(tmp_path, capsys):
    assert main(["settings"]) == 0
    table = capsys.readouterr().out
    assert all(f"| `{name}` |" in table for name in SETTINGS)
    assert main(["settings", "--yaml"]) == 0
    text = capsys.readouterr().out
    (tmp_path / "all.yaml").write_text(text, "utf-8")
    assert load_config(tmp_path / "all.yaml") == Config()
    for name, value in yaml.safe_load(text)["/**"]["ros__parameters"].items():
        default = SETTINGS[name].default
        assert type(value) is (list if isinstance(default, tuple) else type(default))
        assert value != []


def test_warnings_reach_the_summary_standard_error_and_the_report(tmp_path, capsys):
    backwards = {"q_xyzw": (0.0, 0.0, 1.0, 0.0)}
    write_bag(tmp_path / "turned", changed(slalom()[1], Transform, lambda _: backwards))
    assert run("turned", "--no-report") == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["warnings"], "mount_yaw_offset" in summary["calibration_sigmas"]) == ([], True)
    assert run("turned", "--config", "out/calibration.yaml", "--set", "minimum_diameter=1") == 0
    (warning,) = json.loads((tmp_path / "out/summary.json").read_text())["warnings"]
    assert f"warning: {warning}" in capsys.readouterr().err
