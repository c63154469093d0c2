import numpy as np
import pytest

from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.io import victoria_park
from loopy_sam_ros.readings import Fix
from loopy_sam_ros.sim.scenarios import park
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
    assert result.score(gps[:, 0], gps[:, 1:], lever=(3.78, 0.5)).rmse <= 2.0
    assert (len(result.steps), result.slam.dropped) == (7230, {})
