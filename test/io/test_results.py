import json

from loopy_sam_ros.config import Config
from loopy_sam_ros.io.results import Recorder
from loopy_sam_ros.slam import Slam


def test_a_node_that_heard_nothing_still_writes_its_results(tmp_path):
    summary = Recorder().write(Slam(Config()), tmp_path, report=True)
    assert (summary["steps"], summary["landmarks"]) == (0, 0)
    assert json.loads((tmp_path / "summary.json").read_text()) == summary
    assert (tmp_path / "trajectory.tum").read_text() == ""
