import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from loopy_sam_ros.cli.main import main
from loopy_sam_ros.config import Config
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.io.bags.reader import Bag
from loopy_sam_ros.io.bags.writer import write_bag
from loopy_sam_ros.io.text.settings_file import load_config
from loopy_sam_ros.readings import Fix
from loopy_sam_ros.sim.receiver import Receiver
from loopy_sam_ros.sim.route import Route
from loopy_sam_ros.sim.scenarios import orchard

GPS = Receiver(wander_sigma=0.05, white_sigma=0.02)
DRIVE = replace(orchard(), route=Route.through([(0, 0), (18, 0)], speed=1.5), gps=GPS)
CONTRACT = ["id", "x", "y", "cov_xx", "cov_xy", "cov_yy", "sightings"]


def run(source, out, *options):
    assert main(["run", str(source), "--out", str(out), *map(str, options)]) == 0
    return json.loads((out / "summary.json").read_text())


def inventory(out):
    with (out / "landmarks.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("orchard")
    write_bag(folder / "bag", DRIVE.readings())
    run(folder / "bag", folder / "out", "--no-report")
    return folder


def test_the_inventory_puts_each_tree_on_the_earth(folder):
    rows = inventory(folder / "out")
    assert list(rows[0]) == [*CONTRACT, "diameter", "latitude", "longitude"]
    places = [(float(row["latitude"]), float(row["longitude"])) for row in rows]
    found = np.array([LocalFrame(*GPS.origin).to_local(*place) for place in places])
    errors = np.linalg.norm(found[:, None] - GPS.east_north(DRIVE.world.trunks), axis=2)
    assert len(rows) > 30
    assert np.median(errors.min(axis=1)) < 0.25
    assert np.median([float(row["diameter"]) for row in rows]) == pytest.approx(0.14, abs=0.03)
    features = json.loads((folder / "out/landmarks.geojson").read_text())["features"]
    assert [str(f["properties"]["id"]) for f in features] == [row["id"] for row in rows]
    assert [tuple(f["geometry"]["coordinates"][::-1]) for f in features] == places


def test_the_summarys_datum_joins_the_trajectory_to_the_track(folder):
    datum = LocalFrame(**json.loads((folder / "out/summary.json").read_text())["datum"])
    (track,) = json.loads((folder / "out/trajectory.geojson").read_text())["features"]
    end = datum.to_local(*track["geometry"]["coordinates"][-1][::-1])
    assert end == pytest.approx(np.loadtxt(folder / "out/trajectory.tum")[-1, 1:3], abs=2e-3)
    assert np.loadtxt(folder / "out/online.tum")[0, 1:3] == pytest.approx([0, 0], abs=0.01)


def test_a_rerun_without_gps_takes_the_calibration_and_leaves_no_geojson(folder, tmp_path, capsys):
    out = shutil.copytree(folder / "out", tmp_path / "out")
    found = json.loads((out / "summary.json").read_text())["calibration"]
    assert found
    assert load_config(out / "calibration.yaml") == Config().updated(found)
    summary = run(
        folder / "bag", out, "--no-gps", "--no-report", "--config", out / "calibration.yaml"
    )
    assert summary["datum"] is None
    assert not list(out.glob("*.geojson"))
    assert list(inventory(out)[0]) == [*CONTRACT, "diameter"]
    printed = [line for line in capsys.readouterr().out.splitlines() if line.startswith(" ")]
    (tmp_path / "pasted.yaml").write_text("\n".join(printed))
    assert load_config(tmp_path / "pasted.yaml") == Config().updated(summary["calibration"])


@pytest.mark.parametrize("speed", [2.0, 0.0])
def test_a_log_of_odometry_and_gps_is_georeferenced_if_it_moves(tmp_path, capsys, speed):
    frame, times = LocalFrame(-33.0, 151.0), np.arange(0, 20, 0.5)
    logs = {
        "odometry.csv": ("time,x,y,yaw", [(t, speed * t, 0, 0) for t in times]),
        "gps.csv": (
            "time,latitude,longitude,sigma",
            [(t, *frame.to_geodetic(5, speed * t), 0.2) for t in times],
        ),
    }
    for name, (header, rows) in logs.items():
        np.savetxt(tmp_path / name, rows, delimiter=",", header=header, comments="")
    (tmp_path / "calibration.yaml").write_text("datum: [-33, 151]\nself_calibrate: false")
    summary = run(tmp_path, tmp_path, "--no-report", "--config", tmp_path / "calibration.yaml")
    assert (tmp_path / "calibration.yaml").read_text().startswith("datum")
    assert summary["datum"] == ({"latitude": -33, "longitude": 151} if speed else None)
    assert ("not georeferenced" in capsys.readouterr().err) == (speed == 0)
    end = np.loadtxt(tmp_path / "trajectory.tum")[-1, 1:3]
    assert end == pytest.approx((5, 39) if speed else (0, 0), abs=0.01)


def test_the_husky_has_a_smooth_track_through_its_fixes(data, tmp_path):
    source = data / "bags/husky_gps_ros1"
    datum = LocalFrame(**run(source, tmp_path)["datum"])
    stamps, east, north = np.loadtxt(tmp_path / "trajectory.tum", usecols=(0, 1, 2)).T
    assert (np.hypot(np.diff(east), np.diff(north)) / np.diff(stamps)).max() < 2.0
    with Bag(source / "test1.bag") as bag:
        fixes = [reading for reading in bag.readings(Config()) if isinstance(reading, Fix)]
    told = np.array([complex(*datum.to_local(fix.latitude, fix.longitude)) for fix in fixes])
    path = np.interp([fix.stamp for fix in fixes], stamps, east + 1j * north)
    assert np.median(abs(path - told)) < 2.0
