import math

import numpy as np

from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.readings import Detections, Fix, Odometry
from loopy_sam_ros.sim import faults

CORNER = [(1, 0, 0), (3, 0, 0), (3, 0, math.pi / 2), (3, 1, math.pi / 2)]
ODOMETRY = [Odometry(stamp, *pose) for stamp, pose in enumerate(CORNER)]


def poses(readings):
    return [(r.x, r.y, r.yaw) for r in readings]


def test_odometry_is_scaled_or_turned_in_a_copy():
    scaled = poses(faults.miscalibrated(ODOMETRY, distance=2, turn=0.5))
    np.testing.assert_allclose(scaled[-1], (5 + 2**0.5, 2**0.5, math.pi / 4))
    turned = poses(faults.odometry_turned(ODOMETRY, -math.pi / 2))
    np.testing.assert_allclose(turned[-1], (1, -3, 0), atol=1e-12)
    assert poses(ODOMETRY) == CORNER


def test_a_share_of_the_fixes_jump():
    fixes, frame = [Fix(stamp, 60.0, 10.0) for stamp in range(1000)], LocalFrame(60.0, 10.0)
    jumped = faults.jumping_fixes(fixes, share=0.1, metres=20)
    jumps = np.array([math.hypot(*frame.to_local(f.latitude, f.longitude)) for f in jumped])
    np.testing.assert_allclose(jumps[jumps > 0], 20)
    assert 70 < np.count_nonzero(jumps) < 130


def test_outages_and_missing_ids_spare_other_readings():
    seen = Detections(0, np.ones((1, 2)), np.array([7]))
    readings = [seen, Fix(1, 0, 0), Fix(2, 0, 0)]
    assert [r.stamp for r in faults.fixes_when(readings, lambda stamp: stamp > 1)] == [0, 2]
    (anonymous,) = faults.without_ids(faults.without_fixes(readings))
    assert anonymous.ids is None
    assert seen.ids == [7]
