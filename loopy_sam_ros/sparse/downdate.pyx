"""Taking removed factors out of R, with hyperbolic rotations.

A row's leverage is the share of the information along it that comes from the row itself. Near 1,
nothing would remain but rounding error, so such a factor is left for a refactorization.
"""

cimport cython
from libc.math cimport sqrt
from libcpp.vector cimport vector

from loopy_sam_ros.graph.blocks cimport copy
from loopy_sam_ros.graph.models cimport Linear
from loopy_sam_ros.graph.store cimport FactorRecord, GraphStore, VariableRecord
from loopy_sam_ros.sparse.index_set cimport add, add_ends
from loopy_sam_ros.sparse.triangle cimport Row, Triangle, precedes

cdef double MOST_LEVERAGE = 0.9
# More removals than this at once are cheaper by one refactorization.
cdef size_t LARGEST_BATCH = 8


@cython.final
cdef class Downdater:
    cdef Triangle triangle
    cdef GraphStore graph
    cdef size_t taken  # of the graph's removed factors
    cdef vector[double] outgoing  # one row of a factor, by scalar column; zero between rows
    cdef readonly long long downdates

    def __init__(self, Triangle triangle not None):
        self.triangle = triangle
        self.graph = triangle.graph

    def withdraw(self):
        cdef bint complete = True, few = self.graph.removed.size() - self.taken <= LARGEST_BATCH
        cdef int factor
        with nogil:
            while self.taken < self.graph.removed.size():
                factor = self.graph.removed[self.taken]
                self.taken += 1
                if not self.is_in_r(factor):
                    continue
                add_ends(&self.triangle.touched, &self.graph.factor[factor])
                self.triangle.linearization.forget_error(factor)
                complete = complete and few and self.downdate(factor)
        return complete

    cdef bint is_in_r(self, size_t factor) nogil:
        if factor >= self.triangle.next_factor.size():
            return False
        return self.triangle.linearization.weight[factor] != 0

    cdef bint downdate(self, int factor) nogil:
        """False, with R as it was, if that is unsafe."""
        cdef FactorRecord* record = &self.graph.factor[factor]
        cdef int k, start = record.first
        cdef double leverage = 0
        cdef Linear linear
        if record.second >= 0 and precedes(self.triangle, record.second, start):
            start = record.second
        self.triangle.linearization.linearize(factor, &linear)
        self.outgoing.resize(self.triangle.rhs.size(), 0)
        for k in range(linear.rows):
            self.load(record, &linear, k)
            leverage += self.leverage(start)
        if not leverage < MOST_LEVERAGE:
            return False
        for k in range(linear.rows):
            self.load(record, &linear, k)
            self.rotate_out(start, -linear.residual[k])
        self.triangle.linearization.weight[factor] = 0
        self.triangle.version = self.triangle.version + 1
        self.downdates += 1
        return True

    cdef void load(self, FactorRecord* record, Linear* linear, int k) nogil:
        cdef VariableRecord* end = &self.graph.variable[record.first]
        copy(linear.first + k * end.dim, &self.outgoing[end.column], end.dim)
        if record.second >= 0:
            end = &self.graph.variable[record.second]
            copy(linear.second + k * end.dim, &self.outgoing[end.column], end.dim)

    cdef double leverage(self, int variable) nogil:
        """The squared size of y in transpose(R) * y = the outgoing row."""
        cdef double y, total = 0
        cdef const double* line
        cdef int i, j
        cdef Row* row
        while variable >= 0:
            row = &self.triangle.row[variable]
            for i in range(self.graph.variable[variable].dim):
                line = &row.entries[i * row.columns.size()]
                y, self.outgoing[row.columns[i]] = self.outgoing[row.columns[i]], 0
                if y != 0:
                    y /= line[i]
                    total += y * y
                    for j in range(i + 1, <int>row.columns.size()):
                        self.outgoing[row.columns[j]] -= y * line[j]
            variable = row.parent
        return total

    cdef void rotate_out(self, int variable, double outgoing_rhs) nogil:
        cdef double c, s
        cdef double* line
        cdef int i, j
        cdef Row* row
        while variable >= 0:
            row = &self.triangle.row[variable]
            for i in range(self.graph.variable[variable].dim):
                line = &row.entries[i * row.columns.size()]
                if self.outgoing[row.columns[i]] == 0:
                    continue
                s = self.outgoing[row.columns[i]] / line[i]
                c = sqrt(1 - s * s)
                for j in range(i, <int>row.columns.size()):
                    rotate(line + j, &self.outgoing[row.columns[j]], c, s)
                rotate(&self.triangle.rhs[row.columns[i]], &outgoing_rhs, c, s)
                self.outgoing[row.columns[i]] = 0
            add(&self.triangle.touched, variable)
            add(&self.triangle.unswept, variable)
            variable = row.parent


cdef inline void rotate(double* kept, double* outgoing, double c, double s) nogil:
    # The mixed form, which reuses the new entry, is the stable one.
    kept[0] = (kept[0] - s * outgoing[0]) / c
    outgoing[0] = c * outgoing[0] - s * kept[0]
