from libcpp.vector cimport vector

from loopy_sam_ros.graph.store cimport GraphStore
from loopy_sam_ros.sparse.cholesky cimport Cholesky
from loopy_sam_ros.sparse.index_set cimport IndexSet
from loopy_sam_ros.sparse.ordering cimport MinimumDegree
from loopy_sam_ros.sparse.triangle cimport Triangle

# What a refactorization renews. Each includes those before it.
cdef enum Renewal:
    ORDER
    FACTORS  # new ones go in, removed ones come out, and robust ones get new weights
    POINTS  # of linearization


cdef class Refactorizer:
    cdef Triangle triangle
    cdef GraphStore graph
    cdef MinimumDegree ordering
    cdef Cholesky cholesky
    cdef IndexSet top
    cdef IndexSet pinned  # in a separator below the top, so their linearization point must stay
    cdef vector[int] place  # by variable: its index in `top`
    cdef vector[int] order
    cdef vector[int] orphans  # the rows that hang from the top
    cdef vector[int] factors
    cdef vector[int] listed
    cdef vector[int] old_columns
    cdef vector[double] old_entries
    cdef readonly long long rows_refactored

    cdef void choose(self, IndexSet* variables) nogil
    cdef void choose_holders_of_marked(self) nogil
    cdef bint boundary_is_rigid(self) nogil
    cdef void choose_all(self) nogil
    cdef void renew(self, Renewal renewal) nogil
    cdef void refactor(self, Renewal renewal) nogil
    cdef void solve_top(self) nogil
    cdef void find_order(self) nogil
    cdef void describe(self, int variable) nogil
    cdef void append_columns_in_order(self, vector[int]* columns) nogil
    cdef void keep_old_rows(self) nogil
    cdef double* keep_old_row(self, int variable, double* entries) nogil
    cdef void lay_out_rows(self) nogil
    cdef void move_points(self) nogil
