from libcpp.vector cimport vector

from loopy_sam_ros.graph.store cimport GraphStore
from loopy_sam_ros.sparse.triangle cimport Triangle

# Rows whose Gram matrix goes into the rows being eliminated. Its columns are in elimination order.
cdef struct Source:
    const int* columns
    const double* entries
    const double* rhs
    double sign
    int height
    int width
    int cursor  # the first column that is still to be used
    int next  # in the queue of the variable at the cursor


cdef class Cholesky:
    cdef Triangle triangle
    cdef GraphStore graph
    cdef vector[Source] source
    cdef vector[int] queue  # by variable: its first waiting source, or -1
    cdef vector[double] block  # the row in hand, by slot; slot 0 takes what is discarded
    cdef readonly long long weak_pivots

    cdef void add_factors(self, vector[int]* variables, double sign) nogil
    cdef void add_source(
        self, const int* columns, const double* entries, const double* rhs,
        int height, int width, int cursor, double sign
    ) nogil
    cdef void eliminate(self, vector[int]* order, double damping) nogil
