"""The graph's variables and factors to and from whole numpy arrays."""

import numpy as np

from libcpp.vector cimport vector

from loopy_sam_ros.graph.blocks cimport copy
from loopy_sam_ros.graph.models cimport MAX_DIM, Linear, store_value
from loopy_sam_ros.graph.store cimport FactorRecord, GraphStore, VariableRecord
from loopy_sam_ros.graph.views cimport (
    Rows, View, double_rows, double_view, flag_view, int_rows, int_view
)


cdef class GraphTables(GraphStore):
    def losses(self, vector[int] factors):
        cdef size_t i
        table = np.empty((factors.size(), 2))
        cdef Rows[double] out = double_rows(table, factors.size(), 2)
        for i in range(factors.size()):
            self.check_factor(factors[i])
            out[i][0], out[i][1] = self.factor[factors[i]].loss, self.factor[factors[i]].loss_scale
        return table

    def catch_up(self, GraphStore source not None):
        cdef size_t i, known = self.factor.size(), numbers = self.data.size()
        if known > source.factor.size() or self.variable.size() > source.variable.size():
            raise ValueError("this is no earlier copy of that graph")
        with nogil:
            self.variable.copy_from(source.variable, 0)
            self.stored.copy_from(source.stored, 0)
            self.column_owner.copy_from(source.column_owner, self.column_owner.size())
            self.factor.copy_from(source.factor, known)
            self.data.copy_from(source.data, numbers)
            for i in range(self.removed.size(), source.removed.size()):
                self.removed.push_back(source.removed[i])
                self.factor[source.removed[i]].active = False

    def ends(self):
        cdef size_t i, count = 0
        ends = np.empty((self.factor.size(), 2), np.intc)
        cdef Rows[int] out = int_rows(ends, self.factor.size(), 2)
        for i in range(self.factor.size()):
            if self.factor[i].active:
                out[count][0], out[count][1] = self.factor[i].first, self.factor[i].second
                count += 1
        return ends[:count]

    def _rewrite_factors(self, indices, measurements, whiteners, double loss_scale):
        cdef size_t i, count = len(indices)
        cdef View[int] index = int_view(indices, count)
        cdef Rows[double] measurement = double_rows(measurements, count, measurements.shape[1])
        cdef Rows[double] whitener = double_rows(whiteners, count, whiteners.shape[1])
        for i in range(count):
            self.check_factor(index[i])
            self.check_data(
                self.factor[index[i]].kind, measurement[i].data, measurement.width,
                whitener[i].data, whitener.width,
            )
            self.write_factor(index[i], measurement[i].data, whitener[i].data)
            if loss_scale > 0:
                self.factor[index[i]].loss_scale = loss_scale

    def _add_variables(self, int kind, values):
        cdef size_t i, count = len(values)
        cdef Rows[double] value = double_rows(values, count, values.shape[1])
        for i in range(count):
            self.check_value(kind, value[i].data, value.width)
            self.push_variable(kind, value[i].data)

    def _add_factors(
        self, int kind, first, second, measurements, whiteners, int loss, double loss_scale
    ):
        cdef size_t i, count = len(first)
        cdef View[int] a = int_view(first, count), b = int_view(second, count)
        cdef Rows[double] measurement = double_rows(measurements, count, measurements.shape[1])
        cdef Rows[double] whitener = double_rows(whiteners, count, whiteners.shape[1])
        for i in range(count):
            self.check_data(
                kind, measurement[i].data, measurement.width, whitener[i].data, whitener.width
            )
            self.push_factor(
                kind, a[i], b[i], measurement[i].data, whitener[i].data, loss, loss_scale
            )

    def values(self, indices):
        cdef vector[int] chosen = indices.tolist() if isinstance(indices, np.ndarray) else indices
        cdef size_t i, size = self.shared_dim(&chosen)
        if not chosen.empty():
            size = self.value_size(chosen[0])
        values = np.empty((chosen.size(), size))
        cdef Rows[double] out = double_rows(values, chosen.size(), size)
        for i in range(chosen.size()):
            copy(&self.stored[self.variable[chosen[i]].value_at], out[i].data, size)
        return values

    def _set_values(self, indices, values):
        cdef size_t i, count = len(indices)
        cdef View[int] index = int_view(indices, count)
        cdef Rows[double] value = double_rows(values, count, values.shape[1])
        cdef VariableRecord* variable
        for i in range(count):
            self.check_variable(index[i])
            variable = &self.variable[index[i]]
            self.check_value(variable.kind, value[i].data, value.width)
            store_value(variable.kind, value[i].data, &self.stored[variable.value_at])

    def variables(self, int kind):
        cdef size_t i
        chosen = np.empty(self.variable.size(), bool)
        cdef View[char] out = flag_view(chosen, len(chosen))
        for i in range(self.variable.size()):
            out[i] = self.variable[i].active and self.variable[i].kind == kind
        return np.flatnonzero(chosen)

    def _factors_of_kind(self, int kind, size_t start):
        cdef size_t i
        start = min(start, self.factor.size())
        chosen = np.empty(self.factor.size() - start, bool)
        cdef View[char] out = flag_view(chosen, len(chosen))
        for i in range(start, self.factor.size()):
            out[i - start] = self.factor[i].active and self.factor[i].kind == kind
        return start + np.flatnonzero(chosen)

    def _factor_columns(self, int kind, indices):
        cdef size_t i, count = len(indices)
        cdef View[int] index = int_view(indices, count)
        cdef FactorRecord* factor
        cdef int size, rows
        size, rows = self.factor_shape(kind)
        ends, measurements = np.empty((2, count), np.intc), np.empty((count, size))
        whiteners = np.empty((count, rows, rows))
        cdef Rows[int] end = int_rows(ends, 2, count)
        cdef Rows[double] measurement = double_rows(measurements, count, size)
        cdef Rows[double] whitener = double_rows(whiteners, count, rows * rows)
        for i in range(count):
            self.check_factor(index[i])
            factor = &self.factor[index[i]]
            if factor.kind != kind:
                raise ValueError("the factors must be of one kind")
            end[0][i], end[1][i] = factor.first, factor.second
            copy(&self.data[factor.data_at], whitener[i].data, rows * rows)
            copy(&self.data[factor.data_at + rows * rows], measurement[i].data, size)
        return ends[0], ends[1], measurements, whiteners

    def linearized(self, int index):
        cdef Linear linear
        self.check_factor(index)
        self.linearize(index, self.stored.data(), 1, &linear)
        cdef FactorRecord factor = self.factor[index]
        cdef int rows = linear.rows, first = self.variable[factor.first].dim
        cdef int second = self.variable[factor.second].dim if factor.second >= 0 else 0
        return (
            np.array([linear.residual[i] for i in range(rows)]),
            np.reshape([linear.first[i] for i in range(rows * first)], (rows, first)),
            np.reshape([linear.second[i] for i in range(rows * second)], (rows, second)),
        )

    def _squared_residuals(self, indices):
        cdef size_t i, count = len(indices)
        cdef View[int] index = int_view(indices, count)
        cdef double residual[MAX_DIM]
        squares = np.empty(count)
        cdef View[double] out = double_view(squares, count)
        for i in range(count):
            self.check_factor(index[i])
            out[i] = self.residual(index[i], self.stored.data(), residual)
        return squares
