cimport cython
from libcpp.vector cimport vector

from loopy_sam_ros.frontend.sightings cimport Sightings
from loopy_sam_ros.graph.grouped_pairing cimport GroupedSearch, Spot


@cython.final
cdef class Expectation:
    cdef vector[Spot] spot
    cdef vector[double] diameters
    cdef vector[double] shared  # the joint covariance of the groups' twists about the base
    cdef int groups

    cdef void reset(self, int groups)
    cdef int widen(self, sigmas, double scale, bint by_group) except -1


@cython.final
cdef class Matcher:
    cdef readonly double gate
    cdef public double reach
    cdef public double usual_count
    cdef GroupedSearch search

    cdef vector[int] pair(self, Sightings sightings, Expectation expected) except *


cdef inline double diameter_penalty(double diameter, double sigma, double other) nogil:
    """The log likelihood that unlike diameters lose, where both are known."""
    cdef double gap = (diameter - other) / sigma
    return min(gap * gap / 2, 4.0) if gap == gap else 0
