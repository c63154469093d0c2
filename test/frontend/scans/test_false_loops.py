"""The search refuses the false loops of a simulated building, so these are put in by hand."""

import numpy as np
import pytest

from loopy_sam_ros.frontend.scans import loops
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.sim.drive import START_STAMP
from loopy_sam_ros.slam import SlamCore
from support.rooms import lost_lap
from support.runs import Run


def plant_loop(mapper, loss_scale):
    mapper.close_keyframe()
    store = mapper.scans.store
    query = loops.Query(store, len(store) - 1)
    pose = se2.compose(se2.between(store.pose(0), query.pose), (3.0, 0.0, 0.7))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loops, "LOOSEST", np.diag([1e4, 1e4, 1e6]))
        patch.setattr(loops, "LOSS_SCALE", loss_scale)
        mapper.scans.loops._close(query, loops._Proposal(query.row, 0, pose))  # noqa: SLF001
    mapper.engine.update()


@pytest.mark.parametrize(("loss_scale", "undone"), [(loops.LOSS_SCALE, 0), (1e6, 1)])
def test_a_false_loop_is_outvoted_or_else_undone(loss_scale, undone):
    (drive, readings), slam, steps, is_planted = lost_lap(), SlamCore(), [], False
    for reading in readings:
        steps += slam.add(reading)
        if reading.stamp > START_STAMP + 27 and not is_planted:
            plant_loop(slam.mapper, loss_scale)
            is_planted = True
    result = Run(slam, steps + slam.finish())
    assert slam.mapper.statistics()["scan_loops_undone"] == undone
    assert result.errors(*drive.truth())[-200:].max() < 0.1
