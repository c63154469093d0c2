"""Left-looking block Cholesky: turns rows of the information matrix into rows of R, in place.

Finished rows with the same columns are applied together, as one tall source. That keeps the sums
in registers, and is what makes dense parts of R fast.
"""

from libc.math cimport sqrt

from loopy_sam_ros.graph.blocks cimport add_gram, add_scaled, fill
from loopy_sam_ros.graph.models cimport MAX_DIM, Linear
from loopy_sam_ros.graph.store cimport FactorRecord
from loopy_sam_ros.sparse.simd cimport four, wide_int
from loopy_sam_ros.sparse.triangle cimport Row

# Below this share of its diagonal entry, a pivot is rounding error. That happens to the absolute
# position after very long exploration, and to a part of the graph that nothing anchors.
cdef double WEAKEST_PIVOT = 1e-13

cdef enum:
    MAX_HEIGHT = 48


cdef inline void accumulate_tile(
    const double** lines, const double* lead, const Source* source, const int* slot, double* block,
    Py_ssize_t at, int fours, int dim, int rows
) nogil:
    """One or two runs of four columns, for `rows` of the block row's `dim` scalar rows."""
    cdef four sums[3][2]
    cdef double* target
    cdef Py_ssize_t i, j, k
    for i in range(rows):
        for j in range(fours):
            sums[i][j] = lead[i] * (<four*>(lines[0] + at))[j]
    for k in range(1, source.height):
        for i in range(rows):
            for j in range(fours):
                sums[i][j] += lead[k * dim + i] * (<four*>(lines[k] + at))[j]
    for j in range(4 * fours):
        target = block + <Py_ssize_t>slot[source.columns[at + j]] * dim
        for i in range(rows):
            target[i] += (<double*>sums[i])[j]


cdef inline void accumulate_rows(
    const double** lines, const double* lead, const Source* source, const int* slot, double* block,
    int dim, int rows
) nogil:
    cdef Py_ssize_t i, k, at = 0
    cdef double sums[3]
    while at + 8 <= source.width:
        accumulate_tile(lines, lead, source, slot, block, at, 2, dim, rows)
        at += 8
    if at + 4 <= source.width:
        accumulate_tile(lines, lead, source, slot, block, at, 1, dim, rows)
        at += 4
    for at in range(at, source.width):
        fill(sums, 0, rows)
        for k in range(source.height):
            for i in range(rows):
                sums[i] += lead[k * dim + i] * lines[k][at]
        add_scaled(sums, 1, block + <Py_ssize_t>slot[source.columns[at]] * dim, rows)


cdef inline void accumulate(
    Cholesky self, const Source* source, double* rhs, double* diagonal, int dim
) nogil:
    """Add the source's part of one block row. Literal sizes let the loops unroll."""
    cdef const double* lines[MAX_HEIGHT]
    cdef double lead[MAX_HEIGHT * MAX_DIM]
    cdef const int* slot = self.triangle.slot.data()
    cdef const Line* line
    cdef int i, k, index = source.first_line
    for k in range(source.height):
        line = &self.line[index]
        lines[k], index = line.end - source.width, line.next
        for i in range(dim):
            lead[k * dim + i] = source.sign * lines[k][i]
            rhs[i] += lead[k * dim + i] * line.rhs
            if source.sign > 0:
                diagonal[i] += lines[k][i] * lines[k][i]
    if dim == 2:
        accumulate_rows(lines, lead, source, slot, self.block.data(), 2, 2)
    else:
        for i in range(0, dim, 3):
            accumulate_rows(lines, lead + i, source, slot, self.block.data() + i, dim, 3)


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
    elif dim == 6 and other_dim == 6:
        add_factor_sized(triangle, linear.residual, own, far, row, far_row, sign, 6, 6, 6)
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
    if source.width:
        variable = self.graph.column_owner[source.columns[0]]
        source.next = self.queue[variable]
        self.queue[variable] = index


cdef inline int start_source(Cholesky self, const int* columns, int width, double sign) nogil:
    cdef Source source
    source.columns, source.width, source.sign = columns, width, sign
    source.height, source.first_line = 0, -1
    self.source.push_back(source)
    enqueue(self, self.source.size() - 1)
    return self.source.size() - 1


cdef inline void add_lines(
    Cholesky self, int index, const double* entries, const double* rhs, int height, int width
) nogil:
    cdef Source* source = &self.source[index]
    cdef Line line
    cdef int k
    for k in range(height):
        line.end, line.rhs, line.next = entries + (k + 1) * width, rhs[k], source.first_line
        source.first_line = self.line.size()
        self.line.push_back(line)
    source.height += height


cdef wide_int gather(Cholesky self, int variable, double* diagonal) nogil:
    """Add every waiting source to a row. `diagonal` gets the size of what was added up.

    Returns a source that has the row's own columns and room for it, or -1.
    """
    cdef Row* row = &self.triangle.row[variable]
    cdef int i, j, index, dim = self.graph.variable[variable].dim, width = row.columns.size()
    cdef int twin = -1
    cdef double* rhs = &self.triangle.rhs[row.columns[0]]
    cdef Source* source
    for i in range(dim):
        diagonal[i] = row.entries[i * width + i]
    if self.queue[variable] < 0:
        return twin
    self.block.assign((width + 1) * dim, 0)
    set_slots(self.triangle, row, 1)
    while self.queue[variable] >= 0:
        index = self.queue[variable]
        source = &self.source[index]
        self.queue[variable] = source.next
        if dim == 2:
            accumulate(self, source, rhs, diagonal, 2)
        elif dim == 3:
            accumulate(self, source, rhs, diagonal, 3)
        else:
            accumulate(self, source, rhs, diagonal, MAX_DIM)
        if source.sign < 0 and source.width == width and source.height + dim <= MAX_HEIGHT:
            twin = index
        source.columns += dim
        source.width -= dim
        enqueue(self, index)
    clear_slots(self.triangle, row)
    for i in range(dim):
        for j in range(width):
            row.entries[i * width + j] += self.block[(j + 1) * dim + i]
    return twin


cdef inline void hold(Row* row, double* rhs, int dim) nogil:
    """For a constant, or a variable that has lost its factors and holds only rounding error."""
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
    if self.graph.variable[variable].degree == 0 or self.graph.variable[variable].held:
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
        self, const int* columns, const double* entries, const double* rhs, int height, int width
    ) nogil:
        """Add the Gram matrix of a block row in the next elimination. Nothing is copied."""
        self.queue.resize(self.triangle.row.size(), -1)
        add_lines(self, start_source(self, columns, width, 1), entries, rhs, height, width)

    cdef void eliminate(self, vector[int]* order, double damping) nogil:
        """Factorize these rows, with each diagonal entry raised by the share `damping`."""
        cdef size_t i
        cdef int variable, dim, width, index
        cdef double diagonal[MAX_DIM]
        cdef Row* row
        self.queue.resize(self.triangle.row.size(), -1)
        for i in range(order.size()):
            variable = order[0][i]
            row, dim = &self.triangle.row[variable], self.graph.variable[variable].dim
            index, width = gather(self, variable, diagonal), row.columns.size()
            factor_row(self, variable, diagonal, damping)
            if index < 0:
                index = start_source(self, row.columns.data() + dim, width - dim, -1)
            add_lines(
                self, index, row.entries.data(), &self.triangle.rhs[row.columns[0]], dim, width
            )
        self.source.clear()
        self.line.clear()
        self.triangle.version = self.triangle.version + 1
