import struct
from types import SimpleNamespace as Message

import numpy as np
import pytest

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.frontend.sensors.kinds import detections, scan

HEADER = Message(stamp=Message(sec=3, nanosec=500_000_000), frame_id="camera")


def cloud(order="<", **changes):
    """Two rows of one point, with padding after each point and each row."""
    layout = [("id", 0, 4), ("y", 4, 8), ("x", 12, 7)]
    rows = [struct.pack(f"{order}H2xdf4x4x", *row) for row in [(7, 2.0, 1.0), (9, -4.0, 3.0)]]
    fields = {
        "header": HEADER,
        "height": 2,
        "width": 1,
        "fields": [Message(name=n, offset=o, datatype=d) for n, o, d in layout],
        "is_bigendian": order == ">",
        "point_step": 20,
        "row_step": 24,
        "data": b"".join(rows),
    }
    return Message(**fields | changes)


@pytest.mark.parametrize("order", "<>")
def test_detections_follow_the_clouds_layout(order):
    (seen,) = detections.decode(cloud(order))
    assert (seen.stamp, seen.frame) == (3.5, "camera")
    assert seen.points.tolist() == [[1, 2], [3, -4]]
    assert seen.ids.tolist() == [7, 9]


def test_an_empty_cloud_needs_no_fields():
    assert detections.decode(cloud(width=0, fields=[]))[0].points.shape == (0, 2)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"data": b"12"}, "too few bytes"), ({"fields": []}, "x and y"), ({"width": 9999}, "limit")],
)
def test_malformed_clouds_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        detections.decode(cloud(**changes))


@pytest.mark.parametrize("increment", [0.0, np.nan])
def test_a_scan_needs_an_angle_increment(increment):
    others = dict.fromkeys(("angle_min", "range_min", "range_max", "time_increment"), 0.0)
    with pytest.raises(InputError, match="angle_increment"):
        scan.decode(
            Message(
                header=HEADER, ranges=[1.0], intensities=[], angle_increment=increment, **others
            )
        )
