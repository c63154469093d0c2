from libcpp.vector cimport vector

from loopy_sam_ros.frontend.landmarks.laser.sweep cimport Sweep, Trunk

cdef void add_wall_posts(Sweep* sweep, int end, vector[Trunk]* found) nogil
cdef void add_reflectors(Sweep* sweep, const double* intensity, vector[Trunk]* found) nogil
