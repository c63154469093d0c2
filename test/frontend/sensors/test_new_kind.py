import json

import numpy as np
import pytest

from loopy_sam_ros.cli.main import main
from loopy_sam_ros.frontend.sensors import registry
from support.compass import COMPASS
from support.veering import LENGTH_M, write_veering_bag


@pytest.fixture
def compass():
    registry.KINDS.append(COMPASS)
    yield
    registry.KINDS.remove(COMPASS)


def run(folder):
    bag = write_veering_bag(folder, "/mast/compass")
    assert main(["run", str(bag), "--out", str(folder / "out"), "--no-report"]) == 0
    summary = json.loads((folder / "out/summary.json").read_text())
    return np.loadtxt(folder / "out/trajectory.tum")[-1, 1:3], summary


def test_one_module_and_one_registration_read_a_new_sensor_from_a_bag(tmp_path, compass):
    end, summary = run(tmp_path)
    np.testing.assert_allclose(end, (LENGTH_M, 0), atol=0.2)
    assert summary["dropped"] == {"compass_invalid": 1}
    assert "the path is odometry and a compass" in summary["notes"][0]


def test_without_the_registration_its_topic_is_ignored(tmp_path):
    end, summary = run(tmp_path)
    assert end[1] > 3
    assert "ignored the messages on /mast/compass (200)" in summary["notes"]
