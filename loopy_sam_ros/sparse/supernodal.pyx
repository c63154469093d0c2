"""A whole graph's Cholesky factor L, panel by panel, with the dense work in BLAS."""

import numpy as np

from libc.math cimport sqrt

from loopy_sam_ros.graph.blocks cimport add_gram, add_scaled, copy, dot, fill
from loopy_sam_ros.graph.buffers cimport doubles
from loopy_sam_ros.graph.models cimport Linear, loss_weight
from loopy_sam_ros.graph.store cimport FactorRecord, VariableRecord
from loopy_sam_ros.sparse.dense cimport add_product, add_square, column_of, divide, part

# Below this share of its diagonal entry, a pivot is rounding error. That happens to the absolute
# position after very long exploration, and to a part of the graph that nothing anchors.
cdef double WEAKEST_PIVOT = 1e-13
# Columns that are factorized by plain loops at a time, and the most that are with the rows below.
cdef int STRIP = 48
cdef int NARROW = 6


cdef inline int index_of(const int* rows, int count, int row) nogil:
    cdef int middle, low = 0
    while count > 1:
        middle = count // 2
        low, count = (low + middle if rows[low + middle] <= row else low), count - middle
    return low


cdef inline void add_information(
    SupernodalCholesky self, int a, const double* a_jacobian, int b, const double* b_jacobian,
    int rows, double weight
) nogil:
    """The block in variable a's columns and b's rows, where b is not eliminated before a."""
    cdef int column = self.position[a], row = self.position[b]
    cdef Supernode* node = &self.node[self.owner[column]]
    cdef int at = row - node.first
    if at >= node.width:
        at = index_of(&self.rows[node.rows_at], node.height, row)
    add_gram(
        a_jacobian, b_jacobian, weight,
        column_of(panel(node, self.entries.data()), column - node.first) + at, node.height, rows,
        self.graph.variable[a].dim, self.graph.variable[b].dim,
    )


cdef void assemble(SupernodalCholesky self, double* rhs, bint with_matrix) nogil:
    """Linearize at the graph's values, with each factor weighted by its robust loss."""
    cdef FactorRecord* factor
    cdef Linear linear
    cdef double weight
    cdef int a, b, rows
    cdef size_t i
    for i in range(self.factor_count):
        factor = &self.graph.factor[i]
        if not factor.active:
            continue
        self.graph.linearize(i, self.graph.stored.data(), 1, &linear)
        a, b, rows = factor.first, factor.second, linear.rows
        weight = dot(linear.residual, linear.residual, rows)
        weight = loss_weight(factor.loss, factor.loss_scale, weight) ** 2
        add_gram(
            linear.first, linear.residual, -weight, rhs + self.position[a], 1, rows,
            self.graph.variable[a].dim, 1,
        )
        if b >= 0:
            add_gram(
                linear.second, linear.residual, -weight, rhs + self.position[b], 1, rows,
                self.graph.variable[b].dim, 1,
            )
        if not with_matrix:
            continue
        add_information(self, a, linear.first, a, linear.first, rows, weight)
        if b < 0:
            continue
        add_information(self, b, linear.second, b, linear.second, rows, weight)
        if self.position[a] < self.position[b]:
            add_information(self, a, linear.first, b, linear.second, rows, weight)
        else:
            add_information(self, b, linear.second, a, linear.first, rows, weight)


cdef void damp(SupernodalCholesky self, double damping) nogil:
    """Also gives what is held, or has no factor, a diagonal of one."""
    cdef VariableRecord* record
    cdef Supernode* node
    cdef double* entry
    cdef size_t variable
    cdef int column
    for variable in range(self.position.size()):
        record = &self.graph.variable[variable]
        for column in range(self.position[variable], self.position[variable] + record.dim):
            node = &self.node[self.owner[column]]
            entry = &self.entries[node.panel_at + (column - node.first) * (node.height + 1LL)]
            entry[0] = 1 if record.held or not record.degree else entry[0] * (1 + damping)
            self.diagonal[column] = entry[0]


cdef void factorize_strip(Block strip, const double* diagonal, char* is_weak) nogil:
    cdef int i, j
    cdef double* column
    cdef double scale
    for j in range(strip.columns):
        column = column_of(strip, j)
        for i in range(j):
            add_scaled(
                column_of(strip, i) + j, -column_of(strip, i)[j], column + j, strip.rows - j
            )
        is_weak[j] = not (column[j] > WEAKEST_PIVOT * diagonal[j] and diagonal[j] > 0)
        if is_weak[j]:
            fill(column + j, 0, strip.rows - j)
            column[j] = WEAKEST_PIVOT * diagonal[j] if diagonal[j] > 0 else WEAKEST_PIVOT
        scale = 1 / sqrt(column[j])
        for i in range(j, strip.rows):
            column[i] *= scale


cdef void factorize_panel(Block whole, const double* diagonal, char* is_weak) nogil:
    """Left half, then right half. LAPACK's own would stop at the first weak pivot."""
    cdef int j, width = whole.columns, half = width // 2
    cdef Block top = part(whole, 0, 0, width, width)
    cdef Block below = part(whole, width, 0, whole.rows - width, width)
    if width <= NARROW:
        factorize_strip(whole, diagonal, is_weak)
    elif width <= STRIP:
        factorize_strip(top, diagonal, is_weak)
        divide(below, top, "T")
        for j in range(width):
            if is_weak[j]:
                fill(column_of(below, j), 0, below.rows)
    else:
        factorize_panel(part(whole, 0, 0, whole.rows, half), diagonal, is_weak)
        top = part(whole, half, 0, width - half, half)
        add_square(part(whole, half, half, top.rows, top.rows), -1, top, "N", 1)
        add_product(
            part(below, 0, half, below.rows, top.rows), -1, part(below, 0, 0, below.rows, half),
            "N", top, "T", 1,
        )
        factorize_panel(
            part(whole, half, half, whole.rows - half, top.rows), diagonal + half, is_weak + half
        )


cdef void eliminate(SupernodalCholesky self) nogil:
    cdef vector[double] scratch
    cdef Supernode* node
    cdef Block whole, square
    cdef int below
    cdef size_t i
    for i in range(self.node.size()):
        node = &self.node[i]
        whole, below = panel(node, self.entries.data()), node.height - node.width
        factorize_panel(whole, &self.diagonal[node.first], &self.is_weak[node.first])
        if below:
            scratch.resize(max(scratch.size(), <size_t>below * below))
            square = block(scratch.data(), below, below, below)
            add_square(square, -1, part(whole, node.width, 0, below, node.width), "N", 0)
            self.exchange(node, self.entries.data(), square, False)


cdef void substitute(SupernodalCholesky self, double* x) nogil:
    """Solve L * transpose(L) * x = the right-hand side, in place."""
    cdef vector[double] dense
    cdef Supernode* node
    cdef const double* column
    cdef const int* rows
    cdef int i, j, k
    for i in range(<int>self.node.size()):
        node = &self.node[i]
        rows = &self.rows[node.rows_at]
        dense.assign(node.height, 0)
        for j in range(node.width):
            column = column_of(panel(node, self.entries.data()), j)
            x[rows[j]] = 0 if self.is_weak[rows[j]] else (x[rows[j]] + dense[j]) / column[j]
            add_scaled(column + j + 1, -x[rows[j]], dense.data() + j + 1, node.height - j - 1)
        for k in range(node.width, node.height):
            x[rows[k]] += dense[k]
    for i in range(<int>self.node.size() - 1, -1, -1):
        node = &self.node[i]
        rows = &self.rows[node.rows_at]
        dense.resize(node.height)
        for k in range(node.height):
            dense[k] = x[rows[k]]
        for j in range(node.width - 1, -1, -1):
            column = column_of(panel(node, self.entries.data()), j)
            dense[j] -= dot(column + j + 1, dense.data() + j + 1, node.height - j - 1)
            x[rows[j]] = dense[j] = dense[j] / column[j]


cdef void reorder(SupernodalCholesky self, double* by_column, double* ordered, bint inward) nogil:
    """Between the graph's order of columns and the order of elimination."""
    cdef VariableRecord* record
    cdef size_t variable
    for variable in range(self.position.size()):
        record = &self.graph.variable[variable]
        if inward:
            copy(by_column + record.column, ordered + self.position[variable], record.dim)
        else:
            copy(ordered + self.position[variable], by_column + record.column, record.dim)


cdef class SupernodalCholesky(Supernodes):
    cdef int check_graph(self) except -1:
        if self.position.size() != self.graph.variable.size():
            raise ValueError("the graph has gained variables since it was ordered")
        if self.factor_count != self.graph.factor.size():
            raise ValueError("the graph has gained factors since it was ordered")
        return 0

    def __init__(self, graph, last=()):
        super().__init__(graph, last)
        self.factor_count = self.graph.factor.size()
        self.diagonal.resize(self.owner.size())
        self.is_weak.resize(self.owner.size())

    def step(self, double damping, bint refactor=True):
        self.check_graph()
        step = np.empty(self.owner.size())
        cdef double* out = doubles(step, self.owner.size())
        cdef vector[double] x
        refactor |= self.entries.empty()
        with nogil:
            x.resize(self.owner.size(), 0)
            if refactor:
                self.entries.assign(self.nonzeros, 0)
            assemble(self, x.data(), refactor)
            if refactor:
                damp(self, damping)
                eliminate(self)
            substitute(self, x.data())
            reorder(self, out, x.data(), False)
        return step

    def solve(self, right_side):
        self.check_graph()
        if self.entries.empty():
            raise ValueError("take a step first, which factorizes")
        solution = np.array(right_side, float)
        cdef double* numbers = doubles(solution, self.owner.size())
        cdef vector[double] x
        with nogil:
            x.resize(self.owner.size())
            reorder(self, numbers, x.data(), True)
            substitute(self, x.data())
            reorder(self, numbers, x.data(), False)
        return solution

    cdef void exchange(self, Supernode* node, double* entries, Block square, bint gather) nogil:
        """Add a square over the rows below a panel to the panels above, or read it from them."""
        cdef const int* rows = &self.rows[node.rows_at] + node.width
        cdef const int* target_rows
        cdef Supernode* target = NULL
        cdef vector[int] places
        cdef double* theirs
        cdef double* ours
        cdef int i, j, at
        places.resize(square.rows)
        cdef int* place = places.data()
        for j in range(square.rows):
            if target == NULL or rows[j] >= target.first + target.width:
                target = &self.node[self.owner[rows[j]]]
                target_rows, at = &self.rows[target.rows_at], rows[j] - target.first
                for i in range(j, square.rows):
                    if target_rows[at] != rows[i]:
                        at += index_of(target_rows + at, target.height - at, rows[i])
                    place[i], at = at, min(at + 1, target.height - 1)
            theirs = column_of(panel(target, entries), rows[j] - target.first)
            ours = column_of(square, j)
            if gather:
                for i in range(j, square.rows):
                    ours[i] = theirs[place[i]]
            else:
                for i in range(j, square.rows):
                    theirs[place[i]] += ours[i]
