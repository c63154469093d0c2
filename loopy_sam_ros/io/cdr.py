"""Shortcuts for the common messages, which skip the fields that are not used.

Each raises struct.error or ValueError for a message that is cut off. Alignment counts from the end
of the four-byte preamble.
"""

from __future__ import annotations

import struct
from functools import lru_cache

import numpy as np

from loopy_sam_ros.io import messages
from loopy_sam_ros.readings import Fix, Odometry, Scan, Transform

LITTLE_ENDIAN = b"\x00\x01"  # how a plain little-endian CDR message starts
_START = 4
_STAMP = struct.Struct("<iI")
_LENGTH = struct.Struct("<I")
# Position x, y and orientation; z, the twist and both covariances are skipped.
_ODOMETRY = struct.Struct("<2d8x4d624x")
# angle_min, angle_increment, time_increment, range_min, range_max and the number of beams.
_SCAN = struct.Struct("<f4x2f4x2fI")
_STATUS = struct.Struct("<b")
# Latitude, longitude, altitude, the covariance of east and north, and its type.
_FIX = struct.Struct("<3d2d8x2d32xB")
_TRANSFORM = struct.Struct("<7d")
_LONGEST_CACHED = 512


def _doubles_start(at: int) -> int:
    return at + (_START - at) % 8


def _text(data: bytes, at: int) -> tuple[str, int]:
    start = at + -at % 4 + _LENGTH.size
    end = start + _LENGTH.unpack_from(data, start - _LENGTH.size)[0]
    if end > len(data):
        raise ValueError("a string runs past the end")
    return str(data[start : end - 1], "utf-8"), end


def _header(data: bytes, at: int = _START) -> tuple[float, str, int]:
    seconds, nanoseconds = _STAMP.unpack_from(data, at)
    return seconds + nanoseconds / 1e9, *_text(data, at + _STAMP.size)


@lru_cache(maxsize=8)
def _frames(names: bytes) -> tuple[str, str, int]:
    """Two strings, and their length."""
    frame, end = _text(names, 0)
    return frame, *_text(names, end)


def odometry(data: bytes) -> Odometry:
    at = _START + _STAMP.size
    names = data[at : -_ODOMETRY.size]
    parse = _frames if len(names) < _LONGEST_CACHED else _frames.__wrapped__
    frame, child_frame, length = parse(names)
    seconds, nanoseconds = _STAMP.unpack_from(data, _START)
    x, y, qx, qy, qz, qw = _ODOMETRY.unpack_from(data, _doubles_start(at + length))
    yaw = messages.heading(qx, qy, qz, qw)
    return Odometry(seconds + nanoseconds / 1e9, x, y, yaw, frame, child_frame)


def scan(data: bytes) -> Scan:
    stamp, frame, at = _header(data)
    at += -at % 4
    first, step, time_step, nearest, farthest, count = _SCAN.unpack_from(data, at)
    beams = np.frombuffer(data, "<f4", count, at + _SCAN.size)
    ranges = messages.checked_ranges(beams, first, step)
    return Scan(stamp, ranges, first, step, nearest, farthest, time_step, frame)


def fix(data: bytes) -> Fix:
    stamp, frame, at = _header(data)
    (status,) = _STATUS.unpack_from(data, at)
    at += _STATUS.size
    at = _doubles_start(at + at % 2 + 2)  # past the service
    latitude, longitude, altitude, xx, xy, yx, yy, is_known = _FIX.unpack_from(data, at)
    covariance = np.array([[xx, xy], [yx, yy]]) if is_known else None
    return Fix(stamp, latitude, longitude, altitude, covariance, status >= 0, frame)


def transforms(data: bytes, static: bool) -> list[Transform]:
    found, at = [], _START + _LENGTH.size
    for _ in range(_LENGTH.unpack_from(data, _START)[0]):
        stamp, parent, at = _header(data, at)
        child, at = _text(data, at)
        at = _doubles_start(at)
        x, y, z, qx, qy, qz, qw = _TRANSFORM.unpack_from(data, at)
        found.append(Transform(stamp, parent, child, (x, y, z), (qx, qy, qz, qw), static))
        at += _TRANSFORM.size
    return found
