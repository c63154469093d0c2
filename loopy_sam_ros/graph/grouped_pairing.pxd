cimport cython
from libcpp.pair cimport pair
from libcpp.vector cimport vector

cdef enum:
    SEEDS = 14  # queries that are searched jointly
    NO_GROUP = -1
    # What a query gets in place of a target.
    NO_TARGET = -1
    IN_DOUBT = -2

cdef struct Spot:
    double at[2]
    double own[4]  # its independent covariance
    int group

cdef struct Option:
    int query
    int target
    double bonus  # is added to the pair's log density; minus infinity rules it out

# A pair's difference, given the pairs before it.
cdef struct Innovation:
    double gap[2]
    double covariance[4]
    double gain
    bint is_vague

cdef struct Hypothesis:
    double gain
    size_t belief  # in `beliefs`
    int match[SEEDS]  # options


@cython.final
cdef class GroupedSearch:
    # The problem: fill these in, call `list_options`, give those their bonus, and call `run`.
    cdef vector[Spot] query
    cdef vector[Spot] target
    cdef vector[double] shared  # the joint covariance of the groups' twists about the origin
    cdef int groups
    cdef double gate, vague_determinant, least_lead
    cdef vector[Option] options
    cdef vector[int] match  # the answer, by query

    cdef vector[int] first_option  # by query, and one more
    cdef vector[double] beliefs  # each is the twists' mean, then their covariance
    cdef vector[char] is_taken  # by target
    cdef vector[char] is_decided  # by query
    cdef readonly bint has_closed_loop

    cdef void list_options(self) nogil
    cdef void run(self) nogil
