from libcpp.vector cimport vector

from loopy_sam_ros.graph.store cimport GraphStore

# Successive columns of L with the same rows below them, stored as one dense panel.
cdef struct Supernode:
    Py_ssize_t rows_at  # in `rows`: its own columns, then those below, rising
    Py_ssize_t panel_at
    int first  # column
    int width
    int height


cdef class Supernodes:
    cdef GraphStore graph
    cdef vector[Supernode] node  # children before parents
    cdef vector[int] rows
    cdef vector[int] position  # by variable: its first column in elimination order
    cdef vector[int] owner  # by column: its supernode
    cdef readonly Py_ssize_t nonzeros
    cdef readonly double multiplications  # in one factorization
