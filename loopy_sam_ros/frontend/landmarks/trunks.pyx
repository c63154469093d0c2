"""Finds trunks and poles in a laser scan of any geometry.

A trunk is a narrow run of returns that stands clear of all others, hides what is behind it on
both sides, and is roughly round.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, cos, fabs, sin, sqrt
from libcpp.vector cimport vector

from loopy_sam_ros.frontend.sightings cimport Sighting, Sightings
from loopy_sam_ros.graph.buffers cimport doubles

# How far the returns may lie from the fitted circle, in RMS: a constant and a share of the radius.
cdef double ROUGHNESS_M = 0.04
cdef double ROUGHNESS_SHARE = 0.25
# A leaf or a twig looks like a trunk when it spans only a beam or two.
cdef double SURE_BEAMS = 6
cdef double LEAST_CREDIT = 0.4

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


cdef int load(Sweep* sweep, scan) except -1:
    given = np.ascontiguousarray(scan.ranges, float)
    cdef const double* ranges = doubles(given, len(given))
    cdef double nearest = scan.range_min
    cdef double farthest = scan.range_max if scan.range_max > 0 else INFINITY
    cdef int beam
    sweep.count, sweep.step = len(given), max(fabs(scan.angle_increment), 1e-6)
    sweep.turn = <int>(2 * M_PI / sweep.step + 0.5)
    if sweep.count < sweep.turn - 2:
        sweep.turn = 0
    sweep.ranges.resize(sweep.count, INFINITY)
    for beam in range(sweep.count):
        if ranges[beam] > 0 and not (ranges[beam] < nearest or ranges[beam] >= farthest):
            sweep.ranges[beam] = ranges[beam]
    return 0


cdef vector[Trunk] round_runs(Sweep* sweep, int end, double clearance) nogil:
    cdef vector[Trunk] trunks
    cdef Trunk trunk
    cdef int last, first = 0
    while first < end:
        last = first
        if range_at(sweep, first) < INFINITY and (first or not joins_next(sweep, -1, clearance)):
            while joins_next(sweep, last, clearance):
                last += 1
            if (
                stands_clear(sweep, first, -1, clearance)
                and stands_clear(sweep, last, 1, clearance)
                and fit_circle(sweep, first, last, &trunk)
            ):
                trunks.push_back(trunk)
        elif first == 0:  # the run that crosses the seam is taken where it starts
            while last < end and joins_next(sweep, last, clearance):
                last += 1
        first = last + 1
    return trunks


def find_trunks(scan, config):
    cdef double start = scan.angle_min, increment = scan.angle_increment, angle, beam
    cdef double thinnest = config.minimum_diameter, thickest = config.maximum_diameter
    cdef double clearance = config.trunk_clearance, step = fabs(increment)
    # Where beams lie farther apart than half the thickest trunk, anything looks like one.
    cdef double reach = min(<double>config.maximum_range, thickest / 2 / step)
    cdef Sightings sightings = Sightings()
    cdef Sighting* new
    cdef Sweep sweep
    cdef vector[Trunk] trunks
    cdef Trunk trunk
    load(&sweep, scan)
    cdef int end = sweep.turn if sweep.turn else sweep.count
    with nogil:
        trunks = round_runs(&sweep, end, clearance)
    sightings.from_scan = True
    for trunk in trunks:
        if trunk.distance <= reach and thinnest <= trunk.diameter <= thickest:
            angle = start + trunk.beam * increment
            beam = trunk.beam - end if trunk.beam >= end else trunk.beam
            new = sightings.append(
                trunk.distance * cos(angle), trunk.distance * sin(angle), trunk.diameter
            )
            new.diameter_sigma += trunk.distance * step / 2
            new.credit = trunk.diameter / trunk.distance / step / SURE_BEAMS
            new.credit = min(max(new.credit, LEAST_CREDIT), 1.0)
            new.share = beam / max(sweep.count - 1, 1)
    return sightings
