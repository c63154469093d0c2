from dataclasses import replace

import numpy as np
import pytest

from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.io.text import victoria_park
from loopy_sam_ros.io.text.csv_log import CsvLog
from loopy_sam_ros.readings import Fix, Scan
from loopy_sam_ros.sim import faults
from loopy_sam_ros.sim.scenarios import orchard, park, walkers
from support.runs import run


@pytest.mark.parametrize("engine", SETTINGS["engine"].choices)
def test_the_simulated_park_is_mapped(engine):
    drive = park(seed=1)
    result = run(drive.readings(), Config(engine=engine))
    score = result.score(*drive.truth(), drive.world.trunks)
    assert score.rmse < 0.05
    assert score.precision > 0.97
    assert score.recall > 0.9
    assert not result.slam.dropped
    landmarks = result.slam.landmarks()
    nearest = np.linalg.norm(landmarks.positions[:, None] - drive.world.trunks, axis=2).argmin(1)
    assert np.median(abs(landmarks.diameters - drive.world.diameters[nearest])) < 0.02


@pytest.mark.parametrize("engine", SETTINGS["engine"].choices)
def test_raw_victoria_park(data, engine):
    recording = victoria_park.load(data / "victoria_park" / "victoria_park_ascii.zip")
    result = run((r for r in recording.readings() if not isinstance(r, Fix)), Config(engine=engine))
    gps = np.loadtxt(data / "victoria_park" / "gps_reference.tum")
    assert result.score(gps[:, 0], gps[:, 1:], lever=(3.78, 0.5)).rmse <= 1.45
    assert (len(result.steps), result.slam.dropped) == (7230, {})


def test_walkers_leave_no_landmarks():
    drive = walkers(seed=1)
    result = run(drive.readings())
    verdict = result.judge(drive)
    assert (verdict.ghosts, verdict.score.precision, verdict.score.recall) == (0, 1, 1)
    assert verdict.score.rmse < 0.05
    assert result.slam.mapper.statistics()["retired"] > 0


def test_an_orchard_is_mapped_better_when_the_sweep_is_corrected():
    drive = orchard(seed=2)
    readings = list(drive.readings())
    blind = [replace(r, time_increment=0.0) if isinstance(r, Scan) else r for r in readings]
    corrected, skewed = (run(each).judge(drive).score for each in (readings, blind))
    assert (corrected.precision, corrected.recall) == (1, 1)
    assert corrected.rmse < min(0.05, skewed.rmse / 3)


@pytest.mark.parametrize(
    ("name", "ids", "rmse", "count"),
    [("lost_in_the_woods", False, 0.03, 17), ("mrclam6_robot3", True, 0.24, 15)],
)
def test_logs_against_motion_capture(data, name, ids, rmse, count):
    readings = CsvLog(data / "logs" / name).readings()
    result = run(readings if ids else faults.without_ids(readings))
    truth = np.loadtxt(data / "logs" / name / "truth.tum")
    assert result.score(truth[:, 0], truth[:, 1:3]).rmse <= rmse
    assert len(result.slam.landmarks().ids) == count
