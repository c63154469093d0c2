from libcpp.vector cimport vector

from loopy_sam_ros.graph.models cimport Linear

cdef enum:
    DEPTH = 10  # poses in the window


cdef class Window:
    # The solution: each variable's step from where its factors are stated.
    cdef double pose_step[DEPTH][3]  # the newest first
    cdef vector[double] point_step  # x, y by slot
    cdef int depth  # poses that are free; the one before them is held

    cdef void clear(self) nogil
    cdef void add_pose(self, const Linear* motion) nogil
    cdef void add_point(self, int slot) nogil
    cdef void add_sighting(self, int slot, const Linear* sighting) nogil
    cdef void add_prior(self, int slot, const Linear* prior) nogil
    cdef void solve(self) nogil
