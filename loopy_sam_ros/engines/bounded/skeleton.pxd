cimport cython
from libcpp.vector cimport vector

cdef enum:
    CAPACITY = 96  # patches
    STRIDE = 3 * CAPACITY
    LIVE = 0  # the patch of what is in the window

cdef struct Patch:
    double frame[5]  # a stored pose, which carries its members' coordinates into the map
    double centre[2]  # of its twist, in the map

# One whitened row of a measurement on the twists of one or two patches.
cdef struct Tie:
    int patch[2]
    double jacobian[2][3]
    double residual


@cython.final
cdef class Skeleton:
    cdef Patch patch[CAPACITY]
    cdef vector[double] covariance  # of the twists, with rows STRIDE apart
    cdef int size  # patches that were ever used
    cdef vector[Tie] ties
    cdef double largest_turn  # of any patch against the live one, since the global solve

    cdef void add_covariance(
        self, int a, int b, const double* at, double scale, double* out, Py_ssize_t stride, int dim
    ) nogil
    cdef void add_relative(
        self, int a, int b, int base, const double* at, double scale, double* out,
        Py_ssize_t stride, int dim
    ) nogil
    cdef void clone(self, int source, int target) nogil
    cdef void drift(self, const double* centre, const double* covariance) nogil
    cdef void apply_ties(self) nogil
