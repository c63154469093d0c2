from libcpp.vector cimport vector

from loopy_sam_ros.sparse.dense cimport Block, block
from loopy_sam_ros.sparse.supernodes cimport Supernode, Supernodes


cdef class SupernodalCholesky(Supernodes):
    cdef vector[double] entries  # the panels
    cdef vector[double] diagonal  # by column: of the information matrix
    cdef vector[char] is_weak  # by column: nothing is known along it, so it takes no step
    cdef size_t factor_count

    cdef int check_graph(self) except -1
    cdef void exchange(self, Supernode* node, double* entries, Block square, bint gather) nogil


cdef inline Block panel(Supernode* node, double* entries) nogil:
    return block(entries + node.panel_at, node.height, node.width, node.height)
