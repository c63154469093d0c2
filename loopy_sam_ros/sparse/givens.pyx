"""Adding factors to R with Givens rotations."""

cimport cython
from libc.math cimport sqrt
from libcpp.vector cimport vector

from loopy_sam_ros.graph.blocks cimport copy, rotate
from loopy_sam_ros.graph.growing cimport Growing
from loopy_sam_ros.graph.models cimport MAX_DIM, Linear
from loopy_sam_ros.graph.store cimport FactorRecord, GraphStore, VariableRecord
from loopy_sam_ros.sparse.index_set cimport add, clear
from loopy_sam_ros.sparse.triangle cimport Row, Triangle


@cython.final
cdef class Givens:
    cdef Triangle triangle
    cdef GraphStore graph
    cdef Growing[double] incoming  # the factor's rows, by scalar column; zero between factors
    cdef int height  # the most rows that a factor has had
    cdef double incoming_rhs[MAX_DIM]
    cdef vector[double] packed  # the same rows, in the columns of one row of R
    cdef vector[int] fill

    def __init__(self, Triangle triangle not None):
        self.triangle = triangle
        self.graph = triangle.graph

    def absorb(self):
        cdef Triangle triangle = self.triangle
        cdef size_t factor, start = triangle.next_factor.size()
        cdef int known = triangle.row.size()
        for factor in range(start, self.graph.factor.size()):
            self.height = max(self.height, self.graph.factor[factor].rows)
        with nogil:
            triangle.append_variables()
            triangle.next_factor.resize(self.graph.factor.size(), -1)
            self.incoming.resize(self.height * triangle.rhs.size(), 0)
            self.place_new_poses(known, start)
            for factor in range(start, self.graph.factor.size()):
                if self.graph.factor[factor].active:
                    self.add_factor(factor)
            triangle.version += 1

    cdef void place_new_poses(self, int known, size_t start) nogil:
        """Eliminate a new pose right after the one it came from, and before the landmarks.

        Placed last, it would widen the row of every landmark in view at every step.
        """
        cdef size_t factor
        cdef int old, new
        for factor in range(start, self.graph.factor.size()):
            old = min(self.graph.factor[factor].first, self.graph.factor[factor].second)
            new = max(self.graph.factor[factor].first, self.graph.factor[factor].second)
            if old < 0 or new < known:
                continue
            if self.graph.variable[old].kind == self.graph.variable[new].kind:
                self.triangle.row[new].rank = self.triangle.row[old].rank
                known = new + 1
                clear(&self.triangle.in_view)

    cdef void add_factor(self, int factor) nogil:
        cdef FactorRecord* record = &self.graph.factor[factor]
        cdef int i, variable = self.triangle.own_factor(factor)
        cdef Linear linear
        add(&self.triangle.stale, variable)
        self.triangle.linearization.linearize(factor, &linear)
        self.load(record.first, linear.first, linear.rows)
        if record.second >= 0:
            self.load(record.second, linear.second, linear.rows)
            self.make_room(variable, record.first + record.second - variable)
        for i in range(linear.rows):
            self.incoming_rhs[i] = -linear.residual[i]
        while variable >= 0:
            self.eliminate(variable, linear.rows)
            add(&self.triangle.touched, variable)
            add(&self.triangle.unswept, variable)
            variable = self.triangle.row[variable].parent

    cdef void load(self, int variable, const double* jacobian, int rows) nogil:
        cdef VariableRecord* record = &self.graph.variable[variable]
        cdef int i, j
        add(&self.triangle.in_view, variable)
        for i in range(rows):
            for j in range(record.dim):
                self.incoming[(record.column + j) * self.height + i] = jacobian[i * record.dim + j]

    cdef void make_room(self, int variable, int other) nogil:
        """Widen the rows that a factor between these two fills in, from `variable` upward."""
        self.fill.clear()
        self.fill.push_back(other)
        while variable >= 0 and self.widen(variable):
            self.triangle.attach(variable)
            self.fill.clear()
            self.triangle.list_separator(variable, &self.fill)
            variable = self.triangle.row[variable].parent

    cdef bint widen(self, int variable) nogil:
        """Add zero columns for those in `fill` that the row lacks. True if there were any."""
        cdef Row* row = &self.triangle.row[variable]
        cdef int* present = self.triangle.slot.data()
        cdef int i, j, dim = self.graph.variable[variable].dim, old_width = row.columns.size()
        cdef VariableRecord* other
        for i in range(old_width):
            present[row.columns[i]] = True
        for i in range(<int>self.fill.size()):
            other = &self.graph.variable[self.fill[i]]
            if not present[other.column]:
                for j in range(other.dim):
                    row.columns.push_back(other.column + j)
        for i in range(old_width):
            present[row.columns[i]] = False
        cdef int width = row.columns.size()
        if width == old_width:
            return False
        cdef vector[double] wider
        wider.resize(dim * width, 0)
        for i in range(dim):
            copy(&row.entries[i * old_width], &wider[i * width], old_width)
        row.entries.swap(wider)
        return True

    cdef void eliminate(self, int variable, int rows) nogil:
        """Rotate the incoming rows into one block row, which zeroes them in its columns."""
        cdef Row* row = &self.triangle.row[variable]
        cdef int i, j, k, dim = self.graph.variable[variable].dim, width = row.columns.size()
        cdef int height = self.height
        cdef const int* columns = row.columns.data()
        cdef double* incoming = self.incoming.data()
        cdef double* rhs = &self.triangle.rhs[columns[0]]
        cdef double* upper
        cdef double* lower
        cdef double scale, c, s
        if self.packed.size() < <size_t>width:
            self.packed.resize(2 * width)
        lower = self.packed.data()
        for k in range(rows):
            for j in range(width):
                lower[j] = incoming[columns[j] * height + k]
            for i in range(dim):
                upper = &row.entries[i * width]
                if lower[i] * lower[i] > 1e-280:
                    scale = 1 / sqrt(upper[i] * upper[i] + lower[i] * lower[i])
                    c, s = upper[i] * scale, lower[i] * scale
                    rotate(upper + i, lower + i, width - i, c, s)
                    rotate(rhs + i, self.incoming_rhs + k, 1, c, s)
                    self.triangle.rotations = self.triangle.rotations + 1
                lower[i] = 0
            for j in range(width):
                incoming[columns[j] * height + k] = lower[j]
        self.triangle.work = self.triangle.work + rows * (dim + 1) * (3 * width + 40)
