"""Reordering, relinearizing and refactoring the top of R, and leaving the rest as it is.

The top is any set of variables that holds its own ancestors. Its rows' Gram matrix is the
information on it with everything below eliminated. So the top can be factorized again from those
rows alone, after its factors' old linearization is taken out and the new one is put in.
"""

from libc.math cimport hypot
from libcpp.algorithm cimport sort
from libcpp.vector cimport vector

from loopy_sam_ros.graph.blocks cimport add_scaled, copy, fill
from loopy_sam_ros.graph.store cimport FactorRecord, VariableRecord
from loopy_sam_ros.sparse.cholesky cimport Cholesky
from loopy_sam_ros.sparse.index_set cimport IndexSet, add, add_ends, clear, has
from loopy_sam_ros.sparse.ordering cimport MinimumDegree, Span
from loopy_sam_ros.sparse.substitution cimport depends_on_marked, solve_path
from loopy_sam_ros.sparse.triangle cimport Row, Triangle

# The fixed cost of a row in a refactorization, in multiplications.
cdef double ROW_OVERHEAD = 3000
# Variables whose shifts differ by less than this have moved as one body.
cdef double RIGID_M = 0.1


cdef void mark_erring(Triangle triangle, double spared_share, vector[int]* factors) nogil:
    """Mark the variables of the stale rows' factors, but for those with the least error.

    These have at most this share of the error between them, and it is forgotten.
    """
    cdef int factor
    cdef size_t i
    factors.clear()
    for i in range(triangle.stale.items.size()):
        factor = triangle.row[triangle.stale.items[i]].first_factor
        while factor >= 0:
            factors.push_back(factor)
            factor = triangle.next_factor[factor]
    cdef double least = spared_share * triangle.linearization.total_error / (factors.size() + 1)
    for i in range(factors.size()):
        factor = factors[0][i]
        if triangle.linearization.error[factor] >= least:
            add_ends(&triangle.marks, &triangle.graph.factor[factor])
        triangle.linearization.set_error(factor, 0)


cdef class Refactorizer:
    def __init__(self, Triangle triangle not None):
        self.triangle = triangle
        self.graph = triangle.graph
        self.ordering = MinimumDegree()
        self.cholesky = Cholesky(triangle)

    def reorder_cost(self):
        cdef double cost = 0
        cdef Row* row
        cdef size_t i
        for i in range(self.triangle.touched.items.size()):
            row = &self.triangle.row[self.triangle.touched.items[i]]
            cost += ROW_OVERHEAD + <double>row.entries.size() * row.columns.size()
        return cost

    def reorder(self):
        with nogil:
            self.choose(&self.triangle.touched)
            self.refactor(ORDER)

    def relinearize(self, double spared_share=0):
        with nogil:
            self.choose(&self.triangle.touched)
            if spared_share > 0:
                mark_erring(self.triangle, spared_share, &self.factors)
                self.choose_holders_of_marked()
            if spared_share == 0 or not self.boundary_is_rigid():
                self.choose(&self.triangle.stale)
            self.renew(POINTS)
            clear(&self.triangle.stale)

    def relinearize_from(self, size_t first):
        cdef size_t variable
        with nogil:
            self.choose(&self.triangle.touched)
            for variable in range(first, self.triangle.row.size()):
                add(&self.triangle.marks, variable)
            self.choose_holders_of_marked()
            self.renew(POINTS)

    def refactor_all(self):
        with nogil:
            self.choose_all()
            self.refactor(POINTS)

    def absorb(self):
        cdef Triangle triangle = self.triangle
        cdef size_t factor, start = triangle.next_factor.size()
        with nogil:
            triangle.append_variables()
            triangle.next_factor.resize(self.graph.factor.size(), -1)
            clear(&triangle.in_view)
            for factor in range(start, self.graph.factor.size()):
                add(&triangle.stale, triangle.own_factor(factor))
                triangle.linearization.weight[factor] = 0  # none of it is in R yet
                add_ends(&triangle.touched, &self.graph.factor[factor])
            self.choose(&triangle.touched)
            self.renew(FACTORS)

    cdef void renew(self, Renewal renewal) nogil:
        # Past half of the graph, starting afresh is cheaper, and it sheds rounding error.
        if 2 * self.top.items.size() > self.triangle.row.size():
            self.choose_all()
            renewal = POINTS
        self.refactor(renewal)

    cdef void choose(self, IndexSet* variables) nogil:
        cdef size_t i
        for i in range(variables.items.size()):
            add(&self.top, variables.items[i])
        self.triangle.close_upward(&self.top)

    cdef void choose_holders_of_marked(self) nogil:
        """Choose every row that holds a marked variable, so that none of those is pinned."""
        cdef int child
        cdef size_t i = 0
        self.choose(&self.triangle.marks)
        while i < self.top.items.size():
            child = self.triangle.row[self.top.items[i]].first_child
            while child >= 0:
                if not has(&self.top, child) and depends_on_marked(self.triangle, child):
                    add(&self.top, child)
                child = self.triangle.row[child].next_sibling
            i += 1
        clear(&self.triangle.marks)

    cdef bint boundary_is_rigid(self) nogil:
        """Whether the variables that the top would leave pinned have all shifted alike.

        Otherwise the factors across its edge would get Jacobians of a shape that never was.
        """
        cdef const double* delta = self.triangle.linearization.delta.data()
        cdef const double* first = NULL
        cdef const double* other
        cdef int child
        cdef size_t i
        self.listed.clear()
        for i in range(self.top.items.size()):
            child = self.triangle.row[self.top.items[i]].first_child
            while child >= 0:
                if not has(&self.top, child) and has(&self.triangle.stale, child):
                    self.triangle.list_separator(child, &self.listed)
                child = self.triangle.row[child].next_sibling
        for i in range(self.listed.size()):
            other = delta + self.graph.variable[self.listed[i]].column
            first = first if i else other
            if hypot(other[0] - first[0], other[1] - first[1]) > RIGID_M:
                return False
        return True

    cdef void choose_all(self) nogil:
        cdef size_t variable
        clear(&self.top)
        for variable in range(self.triangle.row.size()):
            add(&self.top, variable)

    cdef void refactor(self, Renewal renewal) nogil:
        cdef bint partial = self.top.items.size() < self.triangle.row.size()
        cdef size_t i
        if renewal != ORDER:
            self.solve_top()
        self.find_order()
        if partial:
            self.keep_old_rows()
        self.lay_out_rows()
        if renewal != ORDER and partial:
            self.cholesky.add_factors(&self.order, -1)
        if renewal == POINTS:
            self.move_points()
        if renewal != ORDER:
            for i in range(self.factors.size()):
                self.triangle.linearization.reweigh(self.factors[i])
        if renewal != ORDER or not partial:
            self.cholesky.add_factors(&self.order, 1)
        self.cholesky.eliminate(&self.order, 0)
        self.rows_refactored += self.order.size()
        self.triangle.work = 0
        clear(&self.triangle.touched)
        clear(&self.top)
        clear(&self.pinned)

    cdef void solve_top(self) nogil:
        cdef size_t i
        for i in range(self.top.items.size()):
            solve_path(self.triangle, self.top.items[i])
            self.triangle.linearization.publish(self.top.items[i])
            add(&self.triangle.unswept, self.top.items[i])
            add(&self.triangle.relinearized, self.top.items[i])

    cdef void find_order(self) nogil:
        cdef size_t i
        self.ordering.reset(self.top.items.size())
        self.place.resize(self.triangle.row.size())
        self.orphans.clear()
        self.factors.clear()
        for i in range(self.top.items.size()):
            self.place[self.top.items[i]] = i
            self.ordering.vertex[i].last = has(&self.triangle.in_view, self.top.items[i])
        for i in range(self.top.items.size()):
            self.describe(self.top.items[i])
        self.ordering.run()
        self.order.clear()
        for i in range(self.top.items.size()):
            self.order.push_back(self.top.items[self.ordering.order[i]])
            self.triangle.row[self.order[i]].rank = self.triangle.next_rank + i
        self.triangle.next_rank = self.triangle.next_rank + self.order.size()

    cdef void describe(self, int variable) nogil:
        """Tell the ordering of a variable's factors, and of the cliques that its orphans leave."""
        cdef int factor = self.triangle.row[variable].first_factor
        cdef int child = self.triangle.row[variable].first_child
        cdef FactorRecord* record
        cdef size_t i
        while factor >= 0:
            record = &self.graph.factor[factor]
            # A removed factor stays listed until its information has been subtracted.
            if record.active or self.triangle.linearization.weight[factor] != 0:
                self.factors.push_back(factor)
                if record.second >= 0:
                    self.ordering.add_edge(self.place[record.first], self.place[record.second])
            factor = self.triangle.next_factor[factor]
        while child >= 0:
            if not has(&self.top, child):
                self.orphans.push_back(child)
                self.listed.clear()
                self.triangle.list_separator(child, &self.listed)
                for i in range(self.listed.size()):
                    add(&self.pinned, self.listed[i])
                    self.listed[i] = self.place[self.listed[i]]
                self.ordering.add_clique(self.listed.data(), self.listed.size())
            child = self.triangle.row[child].next_sibling

    cdef void append_columns_in_order(self, vector[int]* columns) nogil:
        """Append the scalar columns of the variables in `listed`, in elimination order."""
        cdef long long first_rank = self.triangle.next_rank - self.order.size()
        cdef VariableRecord* record
        cdef size_t i
        cdef int j
        for i in range(self.listed.size()):
            self.listed[i] = self.triangle.row[self.listed[i]].rank - first_rank
        sort(self.listed.begin(), self.listed.end())
        for i in range(self.listed.size()):
            record = &self.graph.variable[self.order[self.listed[i]]]
            for j in range(record.dim):
                columns.push_back(record.column + j)

    cdef void keep_old_rows(self) nogil:
        """Copy the top's rows, with their columns in the new order, as sources of information."""
        cdef size_t i, width_sum = 0, area_sum = 0
        for i in range(self.order.size()):
            width_sum += self.triangle.row[self.order[i]].columns.size()
            area_sum += self.triangle.row[self.order[i]].entries.size()
            area_sum += self.graph.variable[self.order[i]].dim
        # The sources point into these arrays, which therefore must not grow later.
        self.old_columns.clear()
        self.old_columns.reserve(width_sum)
        self.old_entries.resize(area_sum)
        cdef double* entries = self.old_entries.data()
        for i in range(self.order.size()):
            entries = self.keep_old_row(self.order[i], entries)

    cdef double* keep_old_row(self, int variable, double* entries) nogil:
        cdef Row* row = &self.triangle.row[variable]
        cdef int i, j, dim = self.graph.variable[variable].dim, width = row.columns.size()
        cdef int* slot = self.triangle.slot.data()
        cdef const int* columns = self.old_columns.data() + self.old_columns.size()
        cdef double* rhs = entries + dim * width
        self.listed.assign(1, variable)
        self.triangle.list_separator(variable, &self.listed)
        self.append_columns_in_order(&self.old_columns)
        for j in range(width):
            slot[columns[j]] = j
        for j in range(width):
            for i in range(dim):
                entries[i * width + slot[row.columns[j]]] = row.entries[i * width + j]
            slot[row.columns[j]] = 0
        copy(&self.triangle.rhs[row.columns[0]], rhs, dim)
        self.cholesky.add_source(columns, entries, rhs, dim, width)
        return rhs + dim

    cdef void lay_out_rows(self) nogil:
        """Give the top its new, empty rows, and link the tree and the factors to them."""
        cdef size_t i
        cdef int j, dim, variable
        cdef Span separator
        cdef Row* row
        for i in range(self.order.size()):
            variable = self.order[i]
            row, dim = &self.triangle.row[variable], self.graph.variable[variable].dim
            separator = self.ordering.separator[self.place[variable]]
            self.listed.clear()
            for j in range(separator.size):
                self.listed.push_back(self.top.items[self.ordering.members[separator.start + j]])
            row.columns.resize(dim)
            self.append_columns_in_order(&row.columns)
            row.entries.assign(dim * row.columns.size(), 0)
            if 8 * row.entries.capacity() > 9 * row.entries.size():
                row.entries.shrink_to_fit()
                row.columns.shrink_to_fit()
            fill(&self.triangle.rhs[row.columns[0]], 0, dim)
            row.first_factor = -1
            self.triangle.attach(variable)
        for i in range(self.orphans.size()):
            self.triangle.attach(self.orphans[i])
        for i in range(self.factors.size()):
            self.triangle.own_factor(self.factors[i])

    cdef void move_points(self) nogil:
        """A shift of everything changes no Jacobian, so the top keeps that of the pinned points."""
        cdef const double* delta = self.triangle.linearization.delta.data()
        cdef VariableRecord* record
        cdef double shift[2]
        cdef size_t i
        fill(shift, 0, 2)
        for i in range(self.pinned.items.size()):
            record = &self.graph.variable[self.pinned.items[i]]
            add_scaled(delta + record.column, 1.0 / self.pinned.items.size(), shift, 2)
        for i in range(self.order.size()):
            if not has(&self.pinned, self.order[i]):
                record = &self.graph.variable[self.order[i]]
                self.triangle.linearization.move_point(self.order[i], shift)
                copy(delta + record.column, &self.triangle.announced[record.column], record.dim)
        for i in range(self.factors.size()):
            self.triangle.linearization.set_error(self.factors[i], 0)
        if self.order.size() == self.triangle.row.size():
            clear(&self.triangle.stale)
