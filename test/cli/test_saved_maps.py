"""`run` with maps, passes and signals."""

import json
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from loopy_sam_ros.cli.main import main
from loopy_sam_ros.config import Config
from loopy_sam_ros.io.bags.writer import write_bag
from loopy_sam_ros.io.maps.map_file import load_map
from support.drives import Walk, ring

WALK = Walk()


@pytest.fixture(scope="module")
def bags(tmp_path_factory):
    folder, readings = tmp_path_factory.mktemp("bags"), WALK.readings()
    write_bag(folder / "whole", readings)
    write_bag(folder / "start", readings[: len(readings) // 2])
    write_bag(folder / "end", readings[len(readings) // 4 :])
    write_bag(folder / "elsewhere", Walk(ring(8), seed=5).readings())
    write_bag(folder / "loop", readings * 3)
    edit(folder / "loop", "UPDATE messages SET timestamp = 100000000 * id")
    write_bag(folder / "broken", readings)
    edit(folder / "broken", "UPDATE messages SET data = x'00' WHERE topic_id = 2")
    return folder


def edit(bag, statement):
    with closing(sqlite3.connect(bag / f"{bag.name}.db3")) as database, database:
        database.execute(statement)


@pytest.fixture
def run(bags, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(bag, *options, out="out", name="run"):
        return main([name, str(bags / bag), "--out", out, "--no-report", *options])

    return command


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text())


def contents(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def worst_error(folder):
    path = np.loadtxt(f"{folder}/trajectory.tum")
    return np.hypot(
        *(path[:, 1:3] - WALK.poses[(path[:, 0] / 0.2).round().astype(int), :2]).T
    ).max()


@pytest.mark.parametrize("name", ["run", "optimize"])
def test_the_saved_map_is_the_result(run, name):
    assert run("whole", name=name) == 0
    rows = np.loadtxt("out/landmarks.csv", delimiter=",", skiprows=1)
    saved = load_map(Path("out/map.loopy"), Config()).landmarks()
    np.testing.assert_allclose(saved.positions, rows[:, 1:3], atol=5e-3)  # loading relinearizes
    assert summary()["steps_by_state"] == {"mapping": len(WALK.stamps)}


def test_an_earlier_map_is_kept_unless_it_is_the_same(run, capsys):
    assert run("start") == 0
    first = contents()
    assert run("start") == 0
    assert contents().keys() == first.keys()
    assert run("whole") == 0
    assert "is kept as map.1.loopy" in capsys.readouterr().err
    assert contents().keys() == {*first, "map.1.loopy"}
    assert contents()["map.1.loopy"] == first["map.loopy"] != contents()["map.loopy"]


def test_mapping_goes_on_and_leaves_its_input_alone(run):
    assert run("start") == 0
    first, count = contents()["map.loopy"], summary()["landmarks"]
    assert run("end", "--map", "out/map.loopy") == 0
    assert contents()["map.loopy"] == first
    assert summary()["state"] == "mapping"
    assert len(load_map(Path("out/map.1.loopy"), Config()).landmarks().ids) > count
    assert worst_error("out") < 1


@pytest.mark.parametrize(
    "options",
    [
        ["--map", "out/map.loopy", "--localize"],
        ["--set", "map_file_name=out/map.loopy", "--set", "mode=localization"],
    ],
)
def test_localization_keeps_the_map(run, options):
    assert run("whole") == 0
    before = contents()
    assert run("end", *options, out="next") == 0
    assert contents() == before
    assert summary("next")["state"] == "localized"
    old, new = (
        np.loadtxt(f"{f}/landmarks.csv", delimiter=",", skiprows=1) for f in ("out", "next")
    )
    np.testing.assert_allclose(new[:, :3], old[:, :3], atol=1e-5)
    assert len(load_map(Path("next/map.loopy"), Config()).mapper.keyframes) > 100
    assert worst_error("next") < 1


def test_lost_steps_have_no_pose(run):
    assert run("start") == 0
    assert run("whole", "--map", "out/map.loopy", "--localize", out="next") == 0
    states = summary("next")["steps_by_state"]
    assert states["lost"] > 0
    for name in ("trajectory.tum", "online.tum"):
        assert len(np.loadtxt(f"next/{name}")) == sum(states.values()) - states["lost"]


@pytest.mark.parametrize(
    ("words", "told"),
    [
        (["elsewhere", "--map", "out/map.loopy", "--localize"], "never found itself in out/map"),
        (["whole", "--localize"], "add --map"),
        (["whole", "--map", "absent.loopy"], "absent.loopy"),
        (["whole", "--map", "out/graph.g2o"], "graph.g2o"),
        (["broken"], "no usable message on /detections"),
    ],
)
def test_a_failure_is_one_line_and_changes_nothing(run, capsys, words, told):
    assert run("start") == 0
    before, _ = contents(), capsys.readouterr()
    assert run(*words) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert told in line
    assert contents() == before
    assert run(*words, out="new/folder") == 1
    assert not Path("new").exists()


def test_each_pass_of_a_loop_equals_a_run_of_its_own(run):
    assert run("whole", out="once") == run("loop") == 0
    for folder in ("out", "out/pass-2", "out/pass-3"):
        for name in ("trajectory.tum", "landmarks.csv", "map.loopy"):
            assert Path(folder, name).read_bytes() == Path("once", name).read_bytes()
    assert not Path("out/pass-4").exists()


@pytest.fixture(scope="module")
def long_log(tmp_path_factory):
    folder = tmp_path_factory.mktemp("log")
    rows = (f"{i / 10},{i / 10},0,0\n" for i in range(30_000))
    (folder / "odometry.csv").write_text("time,x,y,yaw\n" + "".join(rows))
    (folder / "gps.csv").write_text("time,latitude,longitude\n")
    return folder


@pytest.mark.parametrize("signals", [[signal.SIGINT], [signal.SIGINT] * 30, [signal.SIGKILL]])
def test_a_run_that_is_stopped_leaves_its_map(long_log, tmp_path, request, signals):
    words = ["-m", "loopy_sam_ros.cli", "run", long_log, "--out", tmp_path, "--no-report"]
    with subprocess.Popen(
        [sys.executable, *words], cwd=request.config.rootpath, stderr=subprocess.PIPE, text=True
    ) as process:
        while not (tmp_path / "map.loopy").exists() and process.poll() is None:
            time.sleep(0.005)
        for number in signals:
            process.send_signal(number)
            time.sleep(0.01)
        errors = process.communicate()[1]
    assert 0 < len(load_map(tmp_path / "map.loopy", Config()).mapper.keyframes) < 15_000
    if signals[0] == signal.SIGINT:
        assert process.returncode == 0
        assert "interrupted" in errors
        assert "Traceback" not in errors
        assert len(np.loadtxt(tmp_path / "trajectory.tum", ndmin=2)) == summary(tmp_path)["steps"]
