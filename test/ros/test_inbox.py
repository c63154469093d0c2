import random
import threading

import numpy as np
import pytest

from loopy_sam_ros.readings import Detections, Odometry
from loopy_sam_ros.ros.inbox import Inbox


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


def test_closing_wakes_the_reader():
    inbox = Inbox(1)
    threading.Timer(0.05, inbox.close).start()
    assert inbox.get() is None
