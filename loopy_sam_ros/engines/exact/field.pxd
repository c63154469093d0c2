from loopy_sam_ros.graph.growing cimport Growing
from loopy_sam_ros.graph.linearization cimport Linearization
from loopy_sam_ros.graph.store cimport GraphStore

# An end is 2 * factor for a factor's first variable, and 2 * factor + 1 for its second.
cdef struct Site:
    double belief[42]
    double stiffness  # the most information that one of its factors has on a coordinate
    int newest_end  # heads the list of its ends


cdef class Field:
    cdef readonly Linearization linearization
    cdef GraphStore graph
    cdef Growing[Site] site
    cdef Growing[int] next_end
    cdef Growing[Py_ssize_t] message_at  # by live factor: the messages to its first and second end
    cdef Growing[double] messages
    cdef int first_live  # older factors have no messages; the beliefs keep their last ones

    cdef void extend(self) nogil
    cdef void forget_before(self, int factor) nogil
    cdef void unlink_removed(self, int variable) nogil
    cdef void recall_belief(self, int variable) nogil
    cdef void sum_belief(self, int variable) nogil
    cdef int check_variable(self, int variable) except -1


cdef inline int factor_count(Field field) nogil:
    return field.first_live + field.message_at.size()


cdef inline int variable_at(Field field, int end) nogil:
    if end & 1:
        return field.graph.factor[end >> 1].second
    return field.graph.factor[end >> 1].first


cdef inline int dim_at(Field field, int end) nogil:
    cdef int variable = variable_at(field, end)
    return field.graph.variable[variable].dim if variable >= 0 else 0


cdef inline bint is_live(Field field, int end) nogil:
    """False at the end of a variable's list, and from its first forgotten factor on."""
    return end >= 2 * field.first_live


cdef inline double* message_to(Field field, int end) nogil:
    cdef int skipped = dim_at(field, end - 1) if end & 1 else 0
    cdef Py_ssize_t start = field.message_at[(end >> 1) - field.first_live]
    return &field.messages[start + skipped * (skipped + 1)]


cdef inline double* mean_of(Field field, int variable) nogil:
    return &field.linearization.delta[field.graph.variable[variable].column]
