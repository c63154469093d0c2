"""Finds landmarks that do not stand clear: posts before a wall, and reflectors."""

from libc.math cimport INFINITY, fabs, sin
from libcpp.algorithm cimport sort

from loopy_sam_ros.frontend.landmarks.laser.sweep cimport has_return, off_line, range_at, separation

cdef double WIDEST_M = 0.35
# A post's edges stand this far before the wall, which is straight for this far on both sides.
cdef double LEAST_STEP_M = 0.08
cdef double WALL_M = 0.4
cdef double WALL_ROUGHNESS_M = 0.05
# A reflector is this many times as bright as the scan's median and as the beams beside it.
cdef double CONTRAST = 2.5


cdef Trunk post_of(Sweep* sweep, int first, int last, bint is_bright) nogil:
    cdef Trunk post
    cdef double surface = 0, half_width = sin((last - first + 1) * sweep.step / 2)
    cdef int beam
    for beam in range(first, last + 1):
        surface += range_at(sweep, beam) / (last - first + 1)
    post.beam, post.is_bright = (first + last) / 2.0, is_bright
    post.distance = surface / (1 - 0.785 * half_width)  # a circle's face is π/4 of a radius nearer
    post.diameter = 2 * post.distance * half_width
    return post


cdef int wall_end(Sweep* sweep, int edge, int outward) nogil:
    """The beam at which the returns beside an edge span WALL_M, or the edge if they break off."""
    cdef int beam = edge + outward
    while has_return(sweep, beam) and fabs(beam - edge) * sweep.step < 1:
        if fabs(beam - edge) >= 3 and separation(sweep, edge + outward, beam) > WALL_M:
            return beam
        beam += outward
    return edge


cdef bint is_before_wall(Sweep* sweep, int first, int last) nogil:
    cdef int beam, start = wall_end(sweep, first, -1), end = wall_end(sweep, last, 1)
    if start == first or end == last:
        return False
    for beam in range(start, end + 1):
        if (off_line(sweep, start, end, beam) > WALL_ROUGHNESS_M) != (first <= beam <= last):
            return False
    return True


cdef void add_wall_posts(Sweep* sweep, int end, vector[Trunk]* found) nogil:
    cdef int first, last
    cdef double distance
    for first in range(end):
        last, distance = first, range_at(sweep, first)
        if not distance + LEAST_STEP_M < range_at(sweep, first - 1) < INFINITY:
            continue
        while (last - first) * sweep.step * distance < WIDEST_M and (
            fabs(range_at(sweep, last + 1) - range_at(sweep, last)) < LEAST_STEP_M
        ):
            last += 1
        if last > first and range_at(sweep, last + 1) > range_at(sweep, last) + LEAST_STEP_M:
            if is_before_wall(sweep, first, last):
                found.push_back(post_of(sweep, first, last, False))


cdef void add_reflectors(Sweep* sweep, const double* intensity, vector[Trunk]* found) nogil:
    cdef vector[double] sample
    cdef int beam, last, first = 1
    cdef double peak, beside, least
    for beam in range(0, sweep.count, 3):
        if has_return(sweep, beam) and intensity[beam] > 0:
            sample.push_back(intensity[beam])
    if sample.empty():
        return
    sort(sample.begin(), sample.end())
    least = CONTRAST * sample[sample.size() // 2]
    while first < sweep.count - 1:
        last, peak = first - 1, 0
        while last + 2 < sweep.count and (
            intensity[last + 1] > least and has_return(sweep, last + 1)
        ):
            last, peak = last + 1, max(peak, intensity[last + 1])
        if last >= first and separation(sweep, first, last) < WIDEST_M:
            beside = max(intensity[first - 1], intensity[last + 1])
            if peak > CONTRAST * beside and (last - first) * sweep.step < 1:
                found.push_back(post_of(sweep, first, last, True))
        first = max(last, first) + 1
