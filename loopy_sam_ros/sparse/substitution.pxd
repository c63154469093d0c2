from loopy_sam_ros.sparse.triangle cimport Triangle


cdef void solve_path(Triangle triangle, int variable) nogil
cdef bint depends_on_marked(Triangle triangle, int variable) nogil
