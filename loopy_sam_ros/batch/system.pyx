"""A whole graph's values and its Jacobian, for the batch methods."""

import numpy as np

from libcpp.vector cimport vector

from loopy_sam_ros.graph.blocks cimport copy
from loopy_sam_ros.graph.linearization cimport Linearization
from loopy_sam_ros.graph.models cimport MAX_DIM, Linear, retract
from loopy_sam_ros.graph.store cimport FactorRecord, GraphStore, VariableRecord
from loopy_sam_ros.graph.views cimport View, double_view, int_view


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
