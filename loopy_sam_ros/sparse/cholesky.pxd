from libcpp.vector cimport vector

from loopy_sam_ros.graph.store cimport GraphStore
from loopy_sam_ros.sparse.triangle cimport Triangle

# One scalar row. All the lines of a source end in the same columns.
cdef struct Line:
    const double* end
    double rhs
    int next

# Lines whose Gram matrix goes into the rows being eliminated. Columns are in elimination order.
cdef struct Source:
    const int* columns  # those still to be used
    double sign
    int width
    int height
    int first_line
    int next  # in the queue of its first column's variable


cdef class Cholesky:
    cdef Triangle triangle
    cdef GraphStore graph
    cdef vector[Source] source
    cdef vector[Line] line
    cdef vector[int] queue  # by variable: its first waiting source, or -1
    cdef vector[double] block  # the row in hand, by slot; slot 0 takes what is discarded
    cdef readonly long long weak_pivots

    cdef void add_factors(self, vector[int]* variables, double sign) nogil
    cdef void add_source(
        self, const int* columns, const double* entries, const double* rhs, int height, int width
    ) nogil
    cdef void eliminate(self, vector[int]* order, double damping) nogil
