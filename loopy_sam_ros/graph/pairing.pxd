cimport cython
from libcpp.pair cimport pair
from libcpp.vector cimport vector

cdef enum:
    MAX_GIVEN = 12  # pairs that later ones are conditioned on; by then the shared error is known

# One pair, and through `parent` the hypothesis that it extends.
cdef struct Node:
    int parent
    int query
    int target
    int given  # the pairs up to this one that later ones are conditioned on
    double whitened[2]
    double factor[2][2 * MAX_GIVEN + 2]  # its two rows of the Cholesky factor

ctypedef pair[double, int] Ranked  # minus the score, and a node or a point


@cython.final
cdef class Search:
    # The problem, laid out as for `pair_points`. Fill it in between `reset` and `run`.
    cdef int queries
    cdef int targets
    cdef vector[double] points
    cdef vector[double] covariance
    cdef vector[double] bonus
    # The answer, by query.
    cdef vector[int] match
    cdef vector[double] lead

    cdef double gate
    cdef vector[Node] node
    cdef vector[Ranked] beam
    cdef vector[Ranked] grown
    cdef vector[vector[Ranked]] options
    cdef vector[int] given
    cdef vector[int] taken  # by target: the last hypothesis found to use it
    cdef int visit

    cdef void reset(self, int queries, int targets) nogil
    cdef double run(self, double gate, size_t width) nogil
