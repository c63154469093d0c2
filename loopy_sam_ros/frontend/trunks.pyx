"""Finds trunks and poles in a laser scan of any geometry.

A trunk is a narrow run of returns that stands clear of all others, hides what is behind it on
both sides, and is roughly round.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, cos, fabs, sin, sqrt
from libcpp.vector cimport vector

# How far the returns may lie from the fitted circle, in RMS: a constant and a share of the radius.
cdef double ROUGHNESS_M = 0.04
cdef double ROUGHNESS_SHARE = 0.25

cdef struct Sweep:
    vector[double] ranges  # infinite where there is no return
    double step
    int count
    int turn  # the beams in a full turn if the sweep closes on itself, else 0

cdef struct Trunk:
    double beam  # the fractional index of its centre
    double distance
    double diameter


cdef inline double range_at(Sweep* sweep, int beam) nogil:
    """Outside the field of view, 0: as if something stood in the way."""
    if sweep.turn:
        beam = (beam + sweep.turn) % sweep.turn
        # A beam or two may be missing at the seam.
        return sweep.ranges[min(beam, sweep.count - 1)]
    return sweep.ranges[beam] if 0 <= beam < sweep.count else 0


cdef inline double separation(Sweep* sweep, int a, int b) nogil:
    cdef double first = range_at(sweep, a), second = range_at(sweep, b)
    if first == INFINITY or second == INFINITY:
        return INFINITY
    cdef double angle = (b - a) * sweep.step
    return sqrt((first - second) * (first - second) + first * second * angle * angle)


cdef inline bint joins_next(Sweep* sweep, int beam, double clearance) nogil:
    if not sweep.turn and not 0 <= beam < sweep.count - 1:
        return False
    return separation(sweep, beam, beam + 1) < clearance + range_at(sweep, beam) * sweep.step


cdef bint stands_clear(Sweep* sweep, int edge, int outward, double clearance) nogil:
    cdef double distance = range_at(sweep, edge)
    cdef int i
    if range_at(sweep, edge + outward) <= distance:
        return False
    cdef double reach = min(clearance / distance, M_PI / 4)
    for i in range(2, 2 + <int>(reach / sweep.step)):
        if separation(sweep, edge, edge + i * outward) < clearance:
            return False
    return True


cdef bint fit_circle(Sweep* sweep, int first, int last, Trunk* trunk) nogil:
    """The outline gives the circle's bearing and angular size; the ranges give its distance."""
    cdef int beam, count = last - first + 1
    if count * sweep.step > M_PI / 2:
        return False
    cdef double half_width = sin(count * sweep.step / 2)
    cdef double angle, shape, measured, cross = 0, shapes = 0, squares = 0
    trunk.beam = (first + last) / 2.0
    for beam in range(first, last + 1):
        angle = (beam - trunk.beam) * sweep.step
        shape = cos(angle) - sqrt(half_width * half_width - sin(angle) * sin(angle))
        measured = range_at(sweep, beam)
        cross += measured * shape
        shapes += shape * shape
        squares += measured * measured
    trunk.distance = cross / shapes
    trunk.diameter = 2 * trunk.distance * half_width
    cdef double roughness = ROUGHNESS_M + ROUGHNESS_SHARE * trunk.diameter / 2
    return (squares - cross * cross / shapes) / count <= roughness * roughness


def find_trunks(
    const double[::1] ranges, double angle_min, double angle_increment,
    double range_min, double range_max, double clearance
):
    cdef Sweep sweep
    cdef Trunk trunk
    cdef vector[Trunk] trunks
    cdef int beam, last, end
    cdef double angle
    sweep.count, sweep.step = ranges.shape[0], max(fabs(angle_increment), 1e-6)
    sweep.turn = <int>(2 * M_PI / sweep.step + 0.5)
    if sweep.count < sweep.turn - 2:
        sweep.turn = 0
    end = sweep.turn if sweep.turn else sweep.count
    with nogil:
        sweep.ranges.resize(sweep.count, INFINITY)
        for beam in range(sweep.count):
            if ranges[beam] > 0 and not (ranges[beam] < range_min or ranges[beam] >= range_max):
                sweep.ranges[beam] = ranges[beam]
        for beam in range(end):
            if range_at(&sweep, beam) == INFINITY or joins_next(&sweep, beam - 1, clearance):
                continue
            last = beam
            while joins_next(&sweep, last, clearance):
                last += 1
            if (
                stands_clear(&sweep, beam, -1, clearance)
                and stands_clear(&sweep, last, 1, clearance)
                and fit_circle(&sweep, beam, last, &trunk)
            ):
                trunks.push_back(trunk)
    table = np.empty((trunks.size(), 5))
    cdef double[:, ::1] out = table
    for beam in range(<int>trunks.size()):
        trunk = trunks[beam]
        angle = angle_min + trunk.beam * angle_increment
        out[beam, 0], out[beam, 1] = trunk.distance * cos(angle), trunk.distance * sin(angle)
        out[beam, 2], out[beam, 3] = trunk.distance, trunk.diameter
        out[beam, 4] = trunk.beam - end if trunk.beam >= end else trunk.beam
    return table
