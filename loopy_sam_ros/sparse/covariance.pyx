"""Exact covariances from R, without inverting it."""

import numpy as np

cimport cython
from libcpp.vector cimport vector

from loopy_sam_ros.graph.blocks cimport add_scaled, dot
from loopy_sam_ros.graph.store cimport GraphStore, VariableRecord
from loopy_sam_ros.sparse.index_set cimport add, clear
from loopy_sam_ros.sparse.triangle cimport Row, Triangle


cdef int assign_slots(Triangle triangle, vector[int]* variables) nogil:
    """Number the scalar columns of these variables, and return how many there are."""
    cdef int j, count = 0
    cdef size_t i
    cdef VariableRecord* record
    for i in range(variables.size()):
        record = &triangle.graph.variable[variables[0][i]]
        for j in range(record.dim):
            triangle.slot[record.column + j] = count + j
        count += record.dim
    return count


cdef void forward_substitute(Triangle triangle, int variable, double* y, int size) nogil:
    """One block row's part of solving transpose(R) * Y = B in place, for `size` columns."""
    cdef Row* row = &triangle.row[variable]
    cdef int i, j, low, high, width = row.columns.size()
    cdef const double* line
    cdef double* own
    for i in range(triangle.graph.variable[variable].dim):
        line = &row.entries[i * width]
        own = y + <Py_ssize_t>triangle.slot[row.columns[i]] * size
        low, high = 0, size
        while low < high and own[low] == 0:
            low += 1
        while low < high and own[high - 1] == 0:
            high -= 1
        for j in range(low, high):
            own[j] /= line[i]
        for j in range(i + 1, width):
            add_scaled(
                own + low, -line[j], y + <Py_ssize_t>triangle.slot[row.columns[j]] * size + low,
                high - low,
            )
        triangle.work += width * (high - low + 4) / 2


def joint_covariance(Triangle triangle not None, vector[int] variables):
    # With transpose(R) * Y = the chosen unit columns, the covariance is transpose(Y) * Y.
    # Y is zero off the paths from the chosen variables to the root.
    cdef int j, column = 0, size = 0
    cdef size_t i
    cdef VariableRecord* record
    cdef vector[int] path
    triangle.check_variables(&variables)
    for i in range(variables.size()):
        add(&triangle.marks, variables[i])
        add(&triangle.in_view, variables[i])
        size += triangle.graph.variable[variables[i]].dim
    triangle.close_upward(&triangle.marks)
    path = triangle.marks.items
    clear(&triangle.marks)
    triangle.sort_by_rank(&path)
    solution = np.zeros((assign_slots(triangle, &path), size))
    cdef double[:, ::1] y = solution
    with nogil:
        for i in range(variables.size()):
            record = &triangle.graph.variable[variables[i]]
            for j in range(record.dim):
                y[triangle.slot[record.column + j], column + j] = 1
            column += record.dim
        for i in range(path.size()):
            forward_substitute(triangle, path[i], &y[0, 0], size)
            add(&triangle.touched, path[i])
        for i in range(path.size()):
            record = &triangle.graph.variable[path[i]]
            for j in range(record.dim):
                triangle.slot[record.column + j] = 0
    return solution.T @ solution


@cython.final
cdef class SparseInverse:
    """The covariance's entries wherever R has one, by recursion from the root down."""

    cdef Triangle triangle
    cdef GraphStore graph
    cdef vector[vector[double]] entries  # by variable, laid out like its row of R
    cdef vector[double] product
    cdef vector[int] separator
    cdef long long version

    def __init__(self, Triangle triangle not None):
        self.triangle = triangle
        self.graph = triangle.graph
        self.version = triangle.version
        self.entries.resize(triangle.row.size())

    def marginals(self, vector[int] variables):
        cdef size_t k
        cdef int i, j, width, dim = self.graph.shared_dim(&variables)
        self.triangle.check_variables(&variables)
        if self.version != self.triangle.version:
            raise ValueError("R has changed since this inverse was made")
        covariances = np.empty((variables.size(), dim, dim))
        cdef double[:, :, ::1] out = covariances
        with nogil:
            for k in range(variables.size()):
                self.require(variables[k])
                width = self.triangle.row[variables[k]].columns.size()
                for i in range(dim):
                    for j in range(dim):
                        out[k, i, j] = self.entries[variables[k]][i * width + j]
        return covariances

    cdef void require(self, int variable) nogil:
        while variable >= 0 and self.entries[variable].empty():
            self.triangle.path.push_back(variable)
            variable = self.triangle.row[variable].parent
        while not self.triangle.path.empty():
            self.invert_row(self.triangle.path.back())
            self.triangle.path.pop_back()

    cdef void multiply_by_separator(self, int variable) nogil:
        """product = (the row's separator part) * (the separator's covariance)"""
        cdef Row* row = &self.triangle.row[variable]
        cdef int dim = self.graph.variable[variable].dim, width = row.columns.size()
        cdef int* slot = self.triangle.slot.data()
        cdef int i, j, a, at, to, other_dim, other_width
        cdef size_t k
        cdef Row* other
        cdef double value
        self.product.assign(dim * width, 0)
        cdef double* product = self.product.data()
        cdef const double* r = row.entries.data()
        cdef const double* covariance
        for j in range(dim, width):
            slot[row.columns[j]] = j
        self.separator.clear()
        self.triangle.list_separator(variable, &self.separator)
        for k in range(self.separator.size()):
            other = &self.triangle.row[self.separator[k]]
            other_dim = self.graph.variable[self.separator[k]].dim
            other_width, at = other.columns.size(), slot[other.columns[0]]
            covariance = self.entries[self.separator[k]].data()
            for j in range(other_width):
                to = slot[other.columns[j]]
                if not to:
                    continue
                for a in range(other_dim):
                    value = covariance[a * other_width + j]
                    for i in range(dim):
                        product[i * width + to] += r[i * width + at + a] * value
                        if j >= other_dim:  # the mirror entry, which is not stored
                            product[i * width + at + a] += r[i * width + to] * value
        for j in range(dim, width):
            slot[row.columns[j]] = 0

    cdef void invert_row(self, int variable) nogil:
        cdef Row* row = &self.triangle.row[variable]
        cdef int i, j, k, dim = self.graph.variable[variable].dim, width = row.columns.size()
        cdef const double* r = row.entries.data()
        cdef double total
        self.multiply_by_separator(variable)
        self.entries[variable].resize(dim * width)
        cdef double* z = self.entries[variable].data()
        for i in range(dim - 1, -1, -1):
            for j in range(width - 1, i - 1, -1):
                if j >= dim:
                    total = self.product[i * width + j]
                else:
                    total = dot(r + i * width + dim, z + j * width + dim, width - dim)
                for k in range(i + 1, dim):
                    total += r[i * width + k] * z[k * width + j]
                if j == i:
                    total -= 1 / r[i * width + i]
                z[i * width + j] = -total / r[i * width + i]
                if j < dim:
                    z[j * width + i] = z[i * width + j]
