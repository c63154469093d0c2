cimport cython
from libcpp.vector cimport vector

from loopy_sam_ros.frontend.sightings cimport Diameter, Sighting
from loopy_sam_ros.graph.store cimport GraphStore


@cython.final
cdef class Landmark:
    cdef readonly int variable
    cdef readonly long long serial
    cdef readonly long long label
    cdef readonly int first_seen
    cdef readonly int last_seen
    cdef public int absences
    cdef public bint arrived
    cdef Diameter width
    cdef vector[int] factor
    cdef vector[long long] distinct  # serials of close neighbours that it was seen together with
    cdef long long cell


@cython.final
cdef class LandmarkMap:
    cdef GraphStore graph
    cdef object noise
    cdef int loss
    cdef dict cells
    cdef list by_serial
    cdef readonly dict by_variable
    cdef readonly dict by_label
    cdef Py_ssize_t refile_at

    cpdef Landmark create(self, double x, double y, long long label=*)
    cdef int add_sighting(self, int keyframe, Landmark landmark, const Sighting* sighting) except -1
    cpdef list near(self, double x, double y, double radius)


cdef inline const double* place_of(LandmarkMap landmarks, Landmark landmark):
    """As last solved, which is good enough for a search."""
    return &landmarks.graph.stored[landmarks.graph.variable[landmark.variable].value_at]
