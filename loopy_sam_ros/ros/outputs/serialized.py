"""Large messages as CDR bytes. Building them from Python objects costs many times more."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from rclpy.serialization import serialize_message
from visualization_msgs.msg import MarkerArray

from loopy_sam_ros.arrays import Floats

_PREAMBLE = b"\x00\x01\x00\x00"  # little-endian; alignment counts from its end
_PLACEHOLDER = (1e300, 0.0, -1e300)
# A list of one point. The fields before it leave no padding between its length and its items.
_PLACEHOLDER_LIST = struct.pack("<I3d", 1, *_PLACEHOLDER)


def marker_array(markers: Sequence[tuple[Any, Floats]]) -> bytes:
    """Markers, each with its points as (x, y, z) rows.

    rclpy writes the other fields, which differ between releases. A point is a multiple of eight
    bytes long, so any number of them leaves the rest aligned.
    """
    filled = [(marker, points) for marker, points in markers if len(points)]
    x, y, z = _PLACEHOLDER
    for marker, _ in filled:
        marker.points = [Point(x=x, y=y, z=z)]
    shell = serialize_message(MarkerArray(markers=[marker for marker, _ in markers]))
    first, *gaps = shell.split(_PLACEHOLDER_LIST)
    parts = [first]
    for (_, points), gap in zip(filled, gaps, strict=True):
        parts += [struct.pack("<I", len(points)), np.asarray(points, "<f8").tobytes(), gap]
    return b"".join(parts)


def path(stamp: float, frame: str, stamps: Floats, poses: Floats) -> bytes:
    """A nav_msgs/Path of poses in the plane or in space."""
    name = frame.encode() + b"\0"
    name = struct.pack("<I", len(name)) + name
    head = _times(np.array([stamp])).tobytes() + name
    head += bytes(-len(head) % 4) + struct.pack("<I", len(stamps))
    numbers = np.zeros((len(stamps), 7), "<f8")
    numbers[:, : poses.shape[1]] = poses
    if poses.shape[1] == 3:
        numbers[:, [2, 5, 6]] = np.column_stack(
            [0 * stamps, np.sin(poses[:, 2] / 2), np.cos(poses[:, 2] / 2)]
        )
    times = _times(stamps)
    # Only the first pose may start off an eight-byte boundary.
    first = _rows(times[:1], name + bytes(-(len(head) + len(name)) % 8), numbers[:1])
    others = _rows(times[1:], name + bytes(-len(name) % 8), numbers[1:])
    return b"".join([_PREAMBLE, head, first, others])


def _times(stamps: Floats) -> Any:
    seconds = np.floor(stamps)
    carry, nanoseconds = np.divmod(np.round((stamps - seconds) * 1e9), 1e9)
    return np.column_stack([(seconds + carry).clip(-(2**31), 2**31 - 1), nanoseconds]).astype("<i4")


def _rows(times: Any, name: bytes, numbers: Any) -> bytes:
    names = np.broadcast_to(np.frombuffer(name, np.uint8), (len(times), len(name)))
    return np.hstack([times.view(np.uint8), names, numbers.view(np.uint8)]).tobytes()
