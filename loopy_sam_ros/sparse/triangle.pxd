from libcpp.vector cimport vector

from loopy_sam_ros.graph.growing cimport Growing
from loopy_sam_ros.graph.linearization cimport Linearization
from loopy_sam_ros.graph.store cimport GraphStore
from loopy_sam_ros.sparse.index_set cimport IndexSet

# One variable's rows of R, and its place in the elimination tree.
cdef struct Row:
    vector[int] columns  # scalar columns: its own, then its separator's, in any order
    vector[double] entries  # dim x len(columns)
    long long rank  # elimination order; ties go to the lower index
    long long solved_at  # the version of R that its delta belongs to
    int parent  # the first of its separator to be eliminated, or -1
    int first_child
    int next_sibling
    int previous_sibling
    int first_factor  # heads the list of factors whose first-eliminated variable this is


cdef class Triangle:
    cdef readonly Linearization linearization
    cdef GraphStore graph
    cdef Growing[Row] row
    cdef Growing[double] rhs  # by scalar column
    cdef Growing[double] announced  # by scalar column: the delta that the rows below have seen
    cdef Growing[int] next_factor
    cdef long long next_rank
    cdef long long version

    cdef IndexSet touched  # rows used since the last refactorization
    cdef IndexSet in_view  # variables to eliminate last
    cdef IndexSet unswept  # rows changed since the last sweep
    cdef IndexSet stale  # rows with a new factor or a moved variable since they were linearized
    cdef IndexSet relinearized  # for whoever mirrors the linearization, and clears this
    cdef IndexSet marks  # scratch, empty between calls
    cdef Growing[int] slot  # scratch by scalar column, zero between calls
    cdef vector[int] path
    cdef vector[double] scratch

    cdef public double work  # multiplications since the last refactorization
    cdef readonly long long rotations

    cdef void append_variables(self) nogil
    cdef void attach(self, int variable) nogil
    cdef int own_factor(self, int factor) nogil
    cdef void list_separator(self, int variable, vector[int]* out) nogil
    cdef void close_upward(self, IndexSet* chosen) nogil
    cdef void sort_by_rank(self, vector[int]* variables) nogil
    cdef int check_variables(self, vector[int]* variables) except -1


cdef inline bint precedes(Triangle triangle, int a, int b) nogil:
    cdef long long gap = triangle.row[a].rank - triangle.row[b].rank
    return gap < 0 or (gap == 0 and a < b)
