from loopy_sam_ros.sparse.triangle cimport Triangle


cdef void solve_path(Triangle triangle, int variable) nogil
