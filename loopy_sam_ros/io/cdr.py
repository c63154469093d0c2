"""A shortcut for odometry, which is most of a bag's messages and needs few of its fields."""

from __future__ import annotations

import struct

from loopy_sam_ros.io.messages import heading
from loopy_sam_ros.readings import Odometry

LITTLE_ENDIAN = b"\x00\x01"  # how a plain little-endian CDR message starts
_HEADER = struct.Struct("<4xiII")  # seconds, nanoseconds, length of frame_id
_LENGTH = struct.Struct("<I")
# Position x, y and orientation; z, the twist and both covariances are skipped.
_BODY = struct.Struct("<2d8x4d624x")


def odometry(data: bytes) -> Odometry:
    """Decode nav_msgs/Odometry. Raises struct.error if it is cut off."""
    seconds, nanoseconds, length = _HEADER.unpack_from(data)
    end = _HEADER.size + length
    frame = str(data[_HEADER.size : end - 1], "utf-8")
    start = end + -end % 4 + _LENGTH.size
    end = start + _LENGTH.unpack_from(data, start - _LENGTH.size)[0]
    child_frame = str(data[start : end - 1], "utf-8")
    # Alignment counts from the end of the four-byte preamble.
    x, y, *q_xyzw = _BODY.unpack_from(data, end + (4 - end) % 8)
    return Odometry(seconds + nanoseconds / 1e9, x, y, heading(*q_xyzw), frame, child_frame)
