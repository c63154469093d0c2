import random
import threading

import numpy as np
import pytest

from loopy_sam_ros.readings import Detections, Odometry, Transform
from loopy_sam_ros.ros.inputs.inbox import Inbox


@pytest.mark.parametrize("seed", range(5))
def test_keeps_order_and_odometry_and_drops_the_oldest_scans(seed):
    rng = random.Random(seed)
    inbox, waiting, dropped = Inbox(3), [], 0
    for stamp in range(500):
        if rng.random() < 0.3:
            assert inbox.get(timeout=0) is (waiting.pop(0) if waiting else None)
            continue
        scan = rng.random() < 0.5
        reading = Detections(stamp, np.empty((0, 2))) if scan else Odometry(stamp, 0, 0, 0)
        inbox.put([reading])
        waiting.append(reading)
        scans = [i for i, entry in enumerate(waiting) if isinstance(entry, Detections)]
        if len(scans) > 3:
            del waiting[scans[0]]
            dropped += 1
    assert inbox.dropped_scans == dropped > 0


def test_a_solver_that_hangs_costs_bounded_memory_and_no_mount_or_command():
    inbox = Inbox(2, motion_capacity=10)
    link = ((0, 0, 0), (0, 0, 0, 1))
    mount = Transform(0, "base_link", "laser", *link, static=True)
    inbox.put([mount, print])
    for stamp in range(100):
        inbox.put([Odometry(stamp, stamp, 0, 0), Transform(stamp, "base_link", "wheel", *link)])
    assert (len(inbox), inbox.dropped_others) == (22, 180)
    assert [inbox.get(), inbox.get(), inbox.get().x] == [mount, print, 90]


def test_closing_wakes_the_reader():
    inbox = Inbox(1)
    threading.Timer(0.05, inbox.close).start()
    assert inbox.get() is None
