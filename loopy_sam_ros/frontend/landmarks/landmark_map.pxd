cimport cython
from libcpp.vector cimport vector

from loopy_sam_ros.frontend.sightings cimport Diameter, Sighting
from loopy_sam_ros.graph.growing cimport Growing
from loopy_sam_ros.graph.models cimport POSE, store_value
from loopy_sam_ros.graph.store cimport GraphStore

# Where a look was taken: its pose in the frame of a keyframe, as a stored pose.
cdef struct Viewpoint:
    int keyframe
    double pose[5]

# A landmark's sightings from one keyframe's looks, summed in that keyframe's frame.
cdef struct Fold:
    int keyframe
    int count
    double information[4]
    double weighted[2]


@cython.final
cdef class Landmark:
    cdef readonly int variable
    cdef readonly long long serial
    cdef readonly long long label
    cdef readonly int first_seen
    cdef readonly int last_seen
    cdef public int absences
    cdef public bint arrived
    cdef readonly long long sighting_count
    cdef bint is_inherited
    cdef Diameter width
    cdef Fold fold  # what is not in the graph yet
    cdef vector[int] factor
    cdef vector[long long] distinct  # serials of close neighbours that it was seen together with
    cdef long long cell


@cython.final
cdef class LandmarkMap:
    cdef readonly GraphStore graph
    cdef object noise
    cdef int loss
    cdef dict cells
    cdef list by_serial
    cdef readonly dict by_variable
    cdef readonly dict by_label
    cdef Py_ssize_t refile_at
    cdef list unfolded  # the landmarks that may have an open fold
    cdef Growing[int] folded  # by factor: the sightings in it

    cpdef Landmark create(self, double x, double y, long long label=*)
    cdef int add_sighting(
        self, const Viewpoint* viewpoint, Landmark landmark, const Sighting* sighting
    ) except -1
    cdef int write_fold(self, Landmark landmark) except -1
    cdef int note_factor(self, Landmark landmark, int factor, int count) except -1
    cdef int copy_factor(self, int factor, Landmark onto) except -1
    cdef void note_span(self, Landmark landmark)
    cpdef list near(self, double x, double y, double radius)


cdef inline bint is_distinct(Landmark young, Landmark old):
    """Whether two close neighbours were ever seen together. A saved map has settled that."""
    cdef size_t i
    for i in range(young.distinct.size()):
        if young.distinct[i] == old.serial:
            return True
    return young.is_inherited


cdef inline Viewpoint viewpoint(anchor) except *:
    cdef Viewpoint made
    cdef double value[3]
    made.keyframe, (value[0], value[1], value[2]) = anchor
    store_value(POSE, value, made.pose)
    return made


cdef inline const double* place_of(LandmarkMap landmarks, Landmark landmark):
    """As last solved, which is good enough for a search."""
    return &landmarks.graph.stored[landmarks.graph.variable[landmark.variable].value_at]
