"""A scan as the trunk detector reads it."""

from libc.math cimport INFINITY, cos, fabs, hypot, sin, sqrt
from libcpp.vector cimport vector

cdef struct Sweep:
    vector[double] ranges  # infinite where there is no return
    double step
    double spare  # the empty bins that usually lie between two returns
    int count
    int turn  # the beams in a full turn if the sweep closes on itself, else 0

cdef struct Trunk:
    double beam  # the fractional index of its centre
    double distance
    double diameter
    bint is_bright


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


cdef inline double off_line(Sweep* sweep, int a, int b, int beam) nogil:
    """How far a return lies from the line through those of two other beams."""
    cdef double ax = range_at(sweep, a), between = range_at(sweep, b), own = range_at(sweep, beam)
    cdef double dx = between * cos((b - a) * sweep.step) - ax
    cdef double dy = between * sin((b - a) * sweep.step)
    cdef double x = own * cos((beam - a) * sweep.step) - ax, y = own * sin((beam - a) * sweep.step)
    return fabs(x * dy - y * dx) / hypot(dx, dy)


cdef inline bint has_return(Sweep* sweep, int beam) nogil:
    return 0 < range_at(sweep, beam) < INFINITY
