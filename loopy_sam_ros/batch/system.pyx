"""A whole graph's linear system. It is ordered once, and factorized at each iteration."""

import numpy as np

from libcpp.vector cimport vector

from loopy_sam_ros.graph.blocks cimport copy, fill
from loopy_sam_ros.graph.linearization cimport Linearization
from loopy_sam_ros.graph.models cimport MAX_DIM, Linear, retract
from loopy_sam_ros.graph.store cimport FactorRecord, GraphStore, VariableRecord
from loopy_sam_ros.graph.views cimport View, double_view, int_view
from loopy_sam_ros.sparse.index_set cimport add, clear
from loopy_sam_ros.sparse.ordering cimport MinimumDegree
from loopy_sam_ros.sparse.refactor cimport Refactorizer
from loopy_sam_ros.sparse.substitution cimport solve_path
from loopy_sam_ros.sparse.triangle cimport Row, Triangle


cdef object double_array(const double* numbers, size_t count):
    array = np.empty(count)
    copy(numbers, double_view(array, count).data, count)
    return array


cdef object int_array(const int* numbers, size_t count):
    cdef size_t i
    array = np.empty(count, np.intc)
    cdef View[int] out = int_view(array, count)
    for i in range(count):
        out[i] = numbers[i]
    return array


cdef void relinearize(Linearization linearization) nogil:
    """At the graph's values."""
    cdef size_t factor
    linearization.extend()
    copy(linearization.graph.stored.data(), linearization.point.data(), linearization.point.size())
    for factor in range(linearization.weight.size()):
        linearization.reweigh(factor)


cdef vector[int] post_order(Triangle triangle) nogil:
    """Children before parents gives the same R. Whole subtrees at a time stay in the cache."""
    cdef vector[int] pending, order
    cdef int variable
    for variable in range(<int>triangle.row.size()):
        if triangle.row[variable].parent < 0:
            pending.push_back(variable)
    while not pending.empty():
        order.push_back(pending.back())
        pending.pop_back()
        variable = triangle.row[order.back()].first_child
        while variable >= 0:
            pending.push_back(variable)
            variable = triangle.row[variable].next_sibling
    while not order.empty():
        pending.push_back(order.back())
        order.pop_back()
    return pending


cdef class DirectSystem(Refactorizer):
    def __init__(self, Triangle triangle not None, vector[int] last):
        cdef size_t i
        super().__init__(triangle)
        with nogil:
            triangle.append_variables()
            triangle.next_factor.resize(self.graph.factor.size(), -1)
            for i in range(self.graph.factor.size()):
                triangle.own_factor(i)
            for i in range(last.size()):
                add(&triangle.in_view, last[i])
            self.choose_all()
            self.find_order()
            self.lay_out_rows()
            clear(&self.top)
            self.order = post_order(triangle)
        self.ordering = MinimumDegree()  # frees the old one's lists

    def step(self, double damping):
        cdef Triangle triangle = self.triangle
        cdef size_t i
        cdef Row* row
        step = np.empty(triangle.rhs.size())
        cdef View[double] out = double_view(step, triangle.rhs.size())
        with nogil:
            relinearize(triangle.linearization)
            fill(triangle.rhs.data(), 0, triangle.rhs.size())
            for i in range(triangle.row.size()):
                row = &triangle.row[i]
                fill(row.entries.data(), 0, row.entries.size())
            self.cholesky.add_factors(&self.order, 1)
            self.cholesky.eliminate(&self.order, damping)
            for i in range(self.order.size(), 0, -1):
                solve_path(triangle, self.order[i - 1])
            copy(triangle.linearization.delta.data(), out.data, out.count)
        return step


cdef class Mover:
    cdef GraphStore graph
    cdef vector[double] start

    def __init__(self, GraphStore graph not None):
        self.graph = graph
        self.start.resize(graph.stored.size())
        copy(graph.stored.data(), self.start.data(), self.start.size())

    def restore(self):
        copy(self.start.data(), self.graph.stored.data(), self.start.size())

    def move(self, step, double share):
        cdef VariableRecord* record
        cdef double scaled[MAX_DIM]
        cdef size_t variable
        cdef int i
        if <size_t>len(step) != self.graph.column_owner.size():
            raise ValueError("the step does not fit the graph")
        cdef View[double] delta = double_view(step, len(step))
        with nogil:
            for variable in range(self.graph.variable.size()):
                record = &self.graph.variable[variable]
                for i in range(record.dim):
                    scaled[i] = share * delta[record.column + i]
                retract(
                    record.kind, &self.start[record.value_at], scaled,
                    &self.graph.stored[record.value_at],
                )


cdef inline void append_entries(
    VariableRecord* record, const double* jacobian, int row, vector[int]* columns,
    vector[double]* entries
) nogil:
    cdef int j
    for j in range(record.dim):
        columns.push_back(record.column + j)
        entries.push_back(jacobian[row * record.dim + j])


def jacobian_rows(GraphStore graph not None):
    cdef Linearization linearization = Linearization(graph)
    cdef vector[int] starts, columns
    cdef vector[double] entries, residuals
    cdef FactorRecord* record
    cdef Linear linear
    cdef size_t factor
    cdef int k
    with nogil:
        relinearize(linearization)
        starts.push_back(0)
        for factor in range(graph.factor.size()):
            record = &graph.factor[factor]
            linearization.linearize(factor, &linear)
            for k in range(linear.rows):
                append_entries(&graph.variable[record.first], linear.first, k, &columns, &entries)
                if record.second >= 0:
                    append_entries(
                        &graph.variable[record.second], linear.second, k, &columns, &entries
                    )
                starts.push_back(columns.size())
                residuals.push_back(linear.residual[k])
    return (
        double_array(entries.data(), entries.size()),
        int_array(columns.data(), columns.size()),
        int_array(starts.data(), starts.size()),
        double_array(residuals.data(), residuals.size()),
    )


def column_owners(GraphStore graph not None):
    return int_array(graph.column_owner.data(), graph.column_owner.size())
