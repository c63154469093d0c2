"""The graph's variables and factors to and from whole numpy arrays."""

import numpy as np

from libcpp.vector cimport vector

from loopy_sam_ros.graph.blocks cimport copy
from loopy_sam_ros.graph.buffers cimport doubles
from loopy_sam_ros.graph.models cimport MAX_DIM, Linear, store_value
from loopy_sam_ros.graph.store cimport FactorRecord, GraphStore, VariableRecord


cdef class GraphTables(GraphStore):
    def losses(self, vector[int] factors):
        cdef size_t i
        table = np.empty((factors.size(), 2))
        cdef double[:, ::1] out = table
        for i in range(factors.size()):
            self.check_factor(factors[i])
            out[i, 0], out[i, 1] = self.factor[factors[i]].loss, self.factor[factors[i]].loss_scale
        return table

    def ends(self):
        cdef size_t i, count = 0
        ends = np.empty((self.factor.size(), 2), np.intc)
        cdef int[:, ::1] out = ends
        for i in range(self.factor.size()):
            if self.factor[i].active:
                out[count, 0], out[count, 1] = self.factor[i].first, self.factor[i].second
                count += 1
        return ends[:count]

    def _rewrite_factors(
        self, const int[::1] indices, const double[:, ::1] measurements,
        const double[:, ::1] whiteners, double loss_scale
    ):
        cdef Py_ssize_t i
        for i in range(indices.shape[0]):
            self.check_factor(indices[i])
            self.check_data(
                self.factor[indices[i]].kind, &measurements[i, 0], measurements.shape[1],
                &whiteners[i, 0], whiteners.shape[1],
            )
            self.write_factor(indices[i], &measurements[i, 0], &whiteners[i, 0])
            if loss_scale > 0:
                self.factor[indices[i]].loss_scale = loss_scale

    def _add_variables(self, int kind, const double[:, ::1] values):
        cdef Py_ssize_t i
        for i in range(values.shape[0]):
            self.check_value(kind, &values[i, 0], values.shape[1])
            self.push_variable(kind, &values[i, 0])

    def _add_factors(
        self, int kind, const int[::1] first, const int[::1] second,
        const double[:, ::1] measurements, const double[:, ::1] whiteners,
        int loss, double loss_scale
    ):
        cdef Py_ssize_t i
        for i in range(first.shape[0]):
            self.check_data(
                kind, &measurements[i, 0], measurements.shape[1],
                &whiteners[i, 0], whiteners.shape[1],
            )
            self.push_factor(
                kind, first[i], second[i], &measurements[i, 0], &whiteners[i, 0], loss, loss_scale
            )

    def values(self, indices):
        cdef vector[int] chosen = indices.tolist() if isinstance(indices, np.ndarray) else indices
        cdef size_t i, size = self.shared_dim(&chosen)
        if not chosen.empty():
            size = self.value_size(chosen[0])
        values = np.empty((chosen.size(), size))
        cdef double* out = doubles(values, chosen.size() * size)
        for i in range(chosen.size()):
            copy(&self.stored[self.variable[chosen[i]].value_at], out + i * size, size)
        return values

    def _set_values(self, const int[::1] indices, const double[:, ::1] values):
        cdef Py_ssize_t i
        cdef VariableRecord* variable
        for i in range(indices.shape[0]):
            self.check_variable(indices[i])
            variable = &self.variable[indices[i]]
            self.check_value(variable.kind, &values[i, 0], values.shape[1])
            store_value(variable.kind, &values[i, 0], &self.stored[variable.value_at])

    def variables(self, int kind):
        cdef size_t i
        chosen = np.empty(self.variable.size(), np.uint8)
        cdef unsigned char[::1] out = chosen
        for i in range(self.variable.size()):
            out[i] = self.variable[i].active and self.variable[i].kind == kind
        return np.flatnonzero(chosen)

    def _factors_of_kind(self, int kind, size_t start):
        cdef size_t i
        start = min(start, self.factor.size())
        chosen = np.empty(self.factor.size() - start, np.uint8)
        cdef unsigned char[::1] out = chosen
        for i in range(start, self.factor.size()):
            out[i - start] = self.factor[i].active and self.factor[i].kind == kind
        return start + np.flatnonzero(chosen)

    def _factor_columns(self, int kind, const int[::1] indices):
        cdef Py_ssize_t i, count = indices.shape[0]
        cdef FactorRecord* factor
        cdef int size, rows
        size, rows = self.factor_shape(kind)
        ends, measurements = np.empty((2, count), np.intc), np.empty((count, size))
        whiteners = np.empty((count, rows, rows))
        cdef int[:, ::1] end = ends
        cdef double[:, ::1] measurement = measurements
        cdef double[:, :, ::1] whitener = whiteners
        for i in range(count):
            self.check_factor(indices[i])
            factor = &self.factor[indices[i]]
            if factor.kind != kind:
                raise ValueError("the factors must be of one kind")
            end[0, i], end[1, i] = factor.first, factor.second
            copy(&self.data[factor.data_at], &whitener[i, 0, 0], rows * rows)
            copy(&self.data[factor.data_at + rows * rows], &measurement[i, 0], size)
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

    def _squared_residuals(self, const int[::1] indices):
        cdef Py_ssize_t i
        cdef double residual[MAX_DIM]
        squares = np.empty(indices.shape[0])
        cdef double[::1] out = squares
        for i in range(indices.shape[0]):
            self.check_factor(indices[i])
            out[i] = self.residual(indices[i], self.stored.data(), residual)
        return squares
