cimport cython
from libcpp.vector cimport vector

from loopy_sam_ros.frontend.sightings cimport Sightings
from loopy_sam_ros.graph.pairing cimport Search

# What a sighting gets in place of a target.
cdef enum:
    NO_TARGET = -1
    IN_DOUBT = -2


@cython.final
cdef class Expectation:
    cdef Py_ssize_t count
    cdef vector[double] points
    cdef vector[double] covariance
    cdef vector[double] diameters

    cdef int reset(self, Py_ssize_t count) except -1
    cdef int widen(self, sigmas, double scale, const int* steps) except -1


@cython.final
cdef class Matcher:
    cdef readonly double gate
    cdef public double reach
    cdef public double usual_count
    cdef Search search

    cdef vector[int] pair(self, Sightings sightings, Expectation expected) except *


cdef inline void add_block(
    double* matrix, size_t size, size_t point, const double* block, double scale
):
    """Add to the 2 x 2 block of one point in a joint covariance."""
    cdef int i
    for i in range(4):
        matrix[(2 * point + i // 2) * size + 2 * point + i % 2] += scale * block[i]


cdef inline double diameter_penalty(double diameter, double sigma, double other):
    """The log likelihood that unlike diameters lose, where both are known."""
    cdef double gap = (diameter - other) / sigma
    return min(gap * gap / 2, 4.0) if gap == gap else 0
