from libcpp.vector cimport vector

from loopy_sam_ros.engines.bounded.skeleton cimport Skeleton
from loopy_sam_ros.graph.growing cimport Growing
from loopy_sam_ros.graph.models cimport Linear
from loopy_sam_ros.graph.store cimport GraphStore

cdef enum:
    NOWHERE = -1

cdef struct Place:
    double value[3]  # in its patch's coordinates
    double spread[9]  # dim x dim: its covariance if the patch is held
    int patch
    int slot  # of a landmark in the window, or NOWHERE


cdef class Atlas:
    cdef GraphStore graph
    cdef Skeleton skeleton
    cdef Growing[Place] place  # by variable
    cdef vector[vector[int]] members  # by patch; some have since moved on
    cdef vector[int] last_seen  # the landmarks in view when the graph was solved
    cdef vector[int] by_age  # the patches but for the live one, oldest first

    cdef void extend(self) nogil
    cdef void to_map(self, const Place* place, double* stored, int dim) nogil
    cdef void publish(self, int variable) nogil
    cdef void settle(self, int variable, int patch) nogil
    cdef int split_off(self, int kept_young) nogil
    cdef double tie(
        self, const Linear* linear, const Place* first, int first_dim, const Place* second,
        int second_dim, int loss, double loss_scale
    ) nogil
