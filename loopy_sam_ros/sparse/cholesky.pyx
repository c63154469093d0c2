"""Left-looking block Cholesky: turns rows of the information matrix into rows of R, in place."""

from libc.math cimport sqrt

from loopy_sam_ros.graph.blocks cimport add_gram, add_scaled, fill
from loopy_sam_ros.graph.models cimport MAX_BLOCK, MAX_DIM, Linear
from loopy_sam_ros.graph.store cimport FactorRecord
from loopy_sam_ros.sparse.triangle cimport Row

# Below this share of its diagonal entry, a pivot is rounding error. That happens to the absolute
# position after very long exploration, and to a part of the graph that nothing anchors.
cdef double WEAKEST_PIVOT = 1e-13


cdef inline void accumulate_sized(
    const Source* source, const int* slot, double* block, double* rhs, int height, int dim
) nogil:
    cdef double lead[MAX_BLOCK]
    cdef double column[MAX_DIM]
    cdef double* target
    cdef double total
    cdef int i, j, k, width = source.width
    for i in range(dim):
        for k in range(height):
            lead[i * height + k] = source.sign * source.entries[k * width + source.cursor + i]
            rhs[i] += lead[i * height + k] * source.rhs[k]
    for j in range(source.cursor, width):
        target = block + slot[source.columns[j]] * dim
        for k in range(height):
            column[k] = source.entries[k * width + j]
        for i in range(dim):
            total = target[i]
            for k in range(height):
                total += lead[i * height + k] * column[k]
            target[i] = total


cdef inline void accumulate(
    const Source* source, const int* slot, double* block, double* rhs, int dim
) nogil:
    """Add the source's part of one block row. Literal sizes let the loops unroll."""
    if source.height == 3 and dim == 3:
        accumulate_sized(source, slot, block, rhs, 3, 3)
    elif source.height == 3 and dim == 2:
        accumulate_sized(source, slot, block, rhs, 3, 2)
    elif source.height == 2 and dim == 3:
        accumulate_sized(source, slot, block, rhs, 2, 3)
    elif source.height == 2 and dim == 2:
        accumulate_sized(source, slot, block, rhs, 2, 2)
    else:
        accumulate_sized(source, slot, block, rhs, source.height, dim)


cdef inline void add_factor_sized(
    Triangle triangle, const double* residual, const double* own, const double* other,
    Row* row, Row* other_row, double sign, int rows, int dim, int other_dim
) nogil:
    cdef int width = row.columns.size(), at
    add_gram(own, own, sign, row.entries.data(), width, rows, dim, dim)
    add_gram(own, residual, -sign, &triangle.rhs[row.columns[0]], 1, rows, dim, 1)
    if other_dim:
        at = other_row.columns[0]
        add_gram(own, other, sign, &row.entries[triangle.slot[at]], width, rows, dim, other_dim)
        width = other_row.columns.size()
        add_gram(other, other, sign, other_row.entries.data(), width, rows, other_dim, other_dim)
        add_gram(other, residual, -sign, &triangle.rhs[at], 1, rows, other_dim, 1)


cdef void add_factor(Triangle triangle, int factor, int owner, double sign) nogil:
    cdef FactorRecord* record = &triangle.graph.factor[factor]
    cdef int other = record.first + record.second - owner
    cdef int dim = triangle.graph.variable[owner].dim
    cdef int other_dim = triangle.graph.variable[other].dim if other >= 0 else 0
    cdef Linear linear
    triangle.linearization.linearize(factor, &linear)
    cdef const double* own = linear.first
    cdef const double* far = linear.second
    if owner != record.first:
        own, far = far, own
    cdef Row* row = &triangle.row[owner]
    cdef Row* far_row = &triangle.row[max(other, 0)]
    if dim == 3 and other_dim == 2:
        add_factor_sized(triangle, linear.residual, own, far, row, far_row, sign, 2, 3, 2)
    elif dim == 3 and other_dim == 3:
        add_factor_sized(triangle, linear.residual, own, far, row, far_row, sign, 3, 3, 3)
    else:
        add_factor_sized(
            triangle, linear.residual, own, far, row, far_row, sign, linear.rows, dim, other_dim
        )


cdef inline void set_slots(Triangle triangle, Row* row, int first) nogil:
    cdef int j
    for j in range(<int>row.columns.size()):
        triangle.slot[row.columns[j]] = first + j


cdef inline void clear_slots(Triangle triangle, Row* row) nogil:
    cdef int j
    for j in range(<int>row.columns.size()):
        triangle.slot[row.columns[j]] = 0


cdef inline void enqueue(Cholesky self, int index) nogil:
    cdef Source* source = &self.source[index]
    cdef int variable
    if source.cursor < source.width:
        variable = self.graph.column_owner[source.columns[source.cursor]]
        source.next = self.queue[variable]
        self.queue[variable] = index


cdef void gather(Cholesky self, int variable, double* diagonal) nogil:
    """Add every waiting source to a row. `diagonal` gets the size of what was added up."""
    cdef Row* row = &self.triangle.row[variable]
    cdef int i, j, index, dim = self.graph.variable[variable].dim, width = row.columns.size()
    cdef double* rhs = &self.triangle.rhs[row.columns[0]]
    cdef Source* source
    self.block.assign((width + 1) * dim, 0)
    set_slots(self.triangle, row, 1)
    for i in range(dim):
        diagonal[i] = row.entries[i * width + i]
    while self.queue[variable] >= 0:
        index = self.queue[variable]
        source = &self.source[index]
        self.queue[variable] = source.next
        accumulate(source, self.triangle.slot.data(), self.block.data(), rhs, dim)
        if source.sign > 0:
            for i in range(dim):
                for j in range(source.height):
                    diagonal[i] += source.entries[j * source.width + source.cursor + i] ** 2
        source.cursor += dim
        enqueue(self, index)
    clear_slots(self.triangle, row)
    for i in range(dim):
        for j in range(width):
            row.entries[i * width + j] += self.block[(j + 1) * dim + i]


cdef inline void hold(Row* row, double* rhs, int dim) nogil:
    """The row of a variable that has lost its factors holds only rounding error."""
    cdef int i
    fill(row.entries.data(), 0, row.entries.size())
    fill(rhs, 0, dim)
    for i in range(dim):
        row.entries[i * row.columns.size() + i] = 1


cdef void factor_row(Cholesky self, int variable, const double* diagonal, double damping) nogil:
    cdef Row* row = &self.triangle.row[variable]
    cdef int i, j, dim = self.graph.variable[variable].dim, width = row.columns.size()
    cdef double* rhs = &self.triangle.rhs[row.columns[0]]
    cdef double* line
    cdef double pivot, scale
    if self.graph.variable[variable].degree == 0:
        hold(row, rhs, dim)
        return
    for i in range(dim):
        line = &row.entries[i * width]
        pivot = line[i] + damping * diagonal[i]
        if not pivot > WEAKEST_PIVOT * diagonal[i] or not diagonal[i] > 0:
            # Nothing is known along this direction: hold it where it is.
            self.weak_pivots += 1
            pivot = WEAKEST_PIVOT * diagonal[i] if diagonal[i] > 0 else WEAKEST_PIVOT
            fill(line, 0, width)
            rhs[i] = 0
        fill(line, 0, i)
        line[i] = pivot
        scale = 1 / sqrt(pivot)
        for j in range(i, width):
            line[j] *= scale
        rhs[i] *= scale
        for j in range(i + 1, dim):
            add_scaled(line + j, -line[j], &row.entries[j * width + j], width - j)
            rhs[j] -= line[j] * rhs[i]


cdef class Cholesky:
    def __init__(self, Triangle triangle not None):
        self.triangle = triangle
        self.graph = triangle.graph

    cdef void add_factors(self, vector[int]* variables, double sign) nogil:
        """Add the information of the factors that these variables own to the rows."""
        cdef size_t i
        cdef int factor
        cdef Row* row
        for i in range(variables.size()):
            row = &self.triangle.row[variables[0][i]]
            set_slots(self.triangle, row, 0)
            factor = row.first_factor
            while factor >= 0:
                add_factor(self.triangle, factor, variables[0][i], sign)
                factor = self.triangle.next_factor[factor]
            clear_slots(self.triangle, row)

    cdef void add_source(
        self, const int* columns, const double* entries, const double* rhs,
        int height, int width, int cursor, double sign
    ) nogil:
        cdef Source source
        source.columns, source.entries, source.rhs = columns, entries, rhs
        source.height, source.width, source.cursor, source.sign = height, width, cursor, sign
        self.queue.resize(self.triangle.row.size(), -1)
        self.source.push_back(source)
        enqueue(self, self.source.size() - 1)

    cdef void eliminate(self, vector[int]* order, double damping) nogil:
        """Factorize these rows, with each diagonal entry raised by the share `damping`."""
        cdef size_t i
        cdef int variable, dim
        cdef double diagonal[MAX_DIM]
        cdef Row* row
        self.queue.resize(self.triangle.row.size(), -1)
        for i in range(order.size()):
            variable = order[0][i]
            row, dim = &self.triangle.row[variable], self.graph.variable[variable].dim
            gather(self, variable, diagonal)
            factor_row(self, variable, diagonal, damping)
            self.add_source(
                row.columns.data(), row.entries.data(), &self.triangle.rhs[row.columns[0]],
                dim, row.columns.size(), dim, -1,
            )
        self.source.clear()
        self.triangle.version += 1
