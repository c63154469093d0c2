from libcpp.deque cimport deque
from libcpp.vector cimport vector

from loopy_sam_ros.engines.exact.field cimport Field
from loopy_sam_ros.graph.growing cimport Growing
from loopy_sam_ros.graph.store cimport GraphStore
from loopy_sam_ros.sparse.index_set cimport IndexSet

cdef struct Status:
    double told[6]  # its mean when it last sent messages
    double told_all[6]  # the same, for when it last sent to every neighbour
    double rest[6]  # its mean when it was last linearized or corrected
    double determinant  # of its belief, now
    double told_determinant
    double told_all_determinant
    int linked_at  # how many variables there were when it last got a factor
    int corrected_at  # the number of the last correction that reached it
    bint queued


cdef class Fire:
    cdef Field field
    cdef GraphStore graph
    cdef double threshold
    cdef double damping
    cdef Growing[Status] status
    cdef deque[int] queue
    cdef IndexSet burnt  # visited by the last fire
    cdef IndexSet changed  # visited or reached since the last correction
    cdef IndexSet moved  # far from where they were linearized
    cdef size_t reweighed  # the factors before this have had their robust weight set
    cdef Growing[int] seated_at  # by live factor: the corrections that its messages take in
    cdef vector[int] own_weights  # factors that were reweighed here since the last correction
    cdef int corrections
    cdef size_t withdrawn  # of the graph's removed factors
    cdef public bint met_forgotten  # a fire has come to a factor that has no messages any more
    cdef readonly long long messages
    cdef readonly long long runaways

    cdef bint is_shortcut(self, int factor) nogil
    cdef void settle(self, int variable) nogil
    cdef bint reweigh(self, int factor) nogil
