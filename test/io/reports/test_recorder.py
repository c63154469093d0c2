import json
import tempfile
import tracemalloc

from loopy_sam_ros.config import Config
from loopy_sam_ros.io.reports.recorder import Recorder
from loopy_sam_ros.io.reports.spool import Spool
from loopy_sam_ros.readings import Fix, Odometry
from loopy_sam_ros.slam import SlamCore


def test_a_node_that_heard_nothing_still_writes_its_results(tmp_path):
    summary = Recorder().write(SlamCore(Config()), tmp_path, report=True)
    assert (summary["steps"], summary["landmarks"]) == (0, 0)
    assert json.loads((tmp_path / "summary.json").read_text()) == summary
    assert (tmp_path / "trajectory.tum").read_text() == ""


def test_the_recorder_does_not_grow_and_keeps_every_step():
    slam, recorder = SlamCore(Config()), Recorder()
    slam.add(Odometry(0.0, 0.0, 0.0, 0.0))
    (step,) = slam.finish()
    tracemalloc.start()
    for stamp in range(20_000):
        step.stamp = stamp
        recorder.record_step(step)
        recorder.record_reading(Fix(stamp, 47.0, 8.0))
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 200_000  # the rows are 2.6 MB
    results = recorder.results(slam)
    assert results.stamps == results.fixes[:, 0].tolist() == list(range(20_000))


def test_a_spool_loses_nothing_while_its_disk_is_unusable(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "later"))
    spool = Spool(1)
    for number in range(5000):
        if number == 2500:
            (tmp_path / "later").mkdir()
        spool.append([number])
    assert spool.rows().ravel().tolist() == list(range(5000))
