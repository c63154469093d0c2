"""Shortcuts for the common messages, which skip the fields that are not used.

Each raises ValueError for a message that is cut off. Alignment counts from the end of the four-byte
preamble. Like the messages, the machine must be little-endian.
"""

import numpy as np

from libc.stdint cimport int8_t, int32_t, uint8_t, uint32_t
from libc.string cimport memcpy

from loopy_sam_ros.graph.buffers cimport doubles

from loopy_sam_ros.readings import Fix, Scan, Transform

cdef struct Cursor:
    const char* data
    size_t size
    size_t at


cdef Cursor start(bytes data) except *:
    cdef Cursor cursor
    if len(data) < 4:
        raise ValueError("the message is cut off")
    cursor.data, cursor.size, cursor.at = <const char*>data + 4, len(data) - 4, 0
    return cursor


cdef const char* skip(Cursor* cursor, size_t width, size_t count) except NULL:
    """Step over `count` numbers of this width, and return where they begin."""
    cdef size_t first = (cursor.at + width - 1) // width * width
    if first > cursor.size or count > (cursor.size - first) // width:
        raise ValueError("the message is cut off")
    cursor.at = first + width * count
    return cursor.data + first


cdef inline int read(Cursor* cursor, void* out, size_t width, size_t count) except -1:
    memcpy(out, skip(cursor, width, count), width * count)
    return 0


cdef size_t read_length(Cursor* cursor) except? 0:
    cdef uint32_t length
    read(cursor, &length, 4, 1)
    return length


cdef str read_text(Cursor* cursor):
    cdef size_t length = read_length(cursor)
    return skip(cursor, 1, length)[:length - 1 if length else 0].decode("utf-8")


cdef double read_stamp(Cursor* cursor) except? -1:
    cdef int32_t seconds
    read(cursor, &seconds, 4, 1)
    return seconds + read_length(cursor) / 1e9


def odometry_fields(bytes data not None):
    cdef Cursor cursor = start(data)
    cdef double pose[7]
    cdef double twist[6]
    stamp = read_stamp(&cursor)
    frame = read_text(&cursor)
    child_frame = read_text(&cursor)
    read(&cursor, pose, 8, 7)
    skip(&cursor, 8, 36)  # its covariance
    read(&cursor, twist, 8, 6)
    skip(&cursor, 8, 36)
    position, q_xyzw = (pose[0], pose[1], pose[2]), (pose[3], pose[4], pose[5], pose[6])
    return stamp, position, q_xyzw, tuple(twist), frame, child_frame


def imu_fields(bytes data not None):
    cdef Cursor cursor = start(data)
    cdef double number[37]  # the orientation, turn rates and accelerations, each with a covariance
    stamp = read_stamp(&cursor)
    frame = read_text(&cursor)
    read(&cursor, number, 8, 37)
    numbers = tuple(number)
    return stamp, numbers[:4], number[4], numbers[13:16], numbers[25:28], frame


cdef object read_floats(Cursor* cursor):
    cdef float value
    cdef size_t i, count = read_length(cursor)
    cdef const char* values = skip(cursor, 4, count)
    floats = np.empty(count)
    cdef double* out = doubles(floats, count)
    for i in range(count):
        memcpy(&value, values + 4 * i, 4)
        out[i] = value
    return floats


def scan(bytes data not None):
    cdef Cursor cursor = start(data)
    # angle_min, angle_max, angle_increment, time_increment, scan_time, range_min and range_max
    cdef float field[7]
    stamp = read_stamp(&cursor)
    frame = read_text(&cursor)
    read(&cursor, field, 4, 7)
    ranges = read_floats(&cursor)
    intensities = read_floats(&cursor)
    return Scan(
        stamp, ranges, field[0], field[2], field[5], field[6], field[3], frame,
        intensities if len(intensities) else None,
    )


def fix(bytes data not None):
    cdef Cursor cursor = start(data)
    cdef int8_t status
    cdef uint8_t is_known
    cdef double place[3]
    cdef double spread[9]
    stamp = read_stamp(&cursor)
    frame = read_text(&cursor)
    read(&cursor, &status, 1, 1)
    skip(&cursor, 2, 1)  # the service
    read(&cursor, place, 8, 3)
    read(&cursor, spread, 8, 9)
    read(&cursor, &is_known, 1, 1)
    covariance = np.array([[spread[0], spread[1]], [spread[3], spread[4]]]) if is_known else None
    return Fix(stamp, place[0], place[1], place[2], covariance, status >= 0, frame, max(status, 0))


def transforms(bytes data not None, static):
    cdef Cursor cursor = start(data)
    cdef double pose[7]
    found = []
    for _ in range(read_length(&cursor)):
        stamp = read_stamp(&cursor)
        parent = read_text(&cursor)
        child = read_text(&cursor)
        read(&cursor, pose, 8, 7)
        translation, q_xyzw = (pose[0], pose[1], pose[2]), (pose[3], pose[4], pose[5], pose[6])
        found.append(Transform(stamp, parent, child, translation, q_xyzw, static))
    return found
