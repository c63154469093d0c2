"""Exact covariances from R, without inverting it."""

import numpy as np

cimport cython
from libcpp.vector cimport vector

from loopy_sam_ros.graph.blocks cimport copy, dot
from loopy_sam_ros.graph.buffers cimport doubles
from loopy_sam_ros.graph.models cimport MAX_DIM
from loopy_sam_ros.graph.store cimport GraphStore, VariableRecord
from loopy_sam_ros.sparse.index_set cimport add, clear
from loopy_sam_ros.sparse.simd cimport four, wide_int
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


cdef inline void subtract_mix(
    double* target, const double* weights, int weight_stride, const double* lines, int stride,
    int dim, int low, int high
) nogil:
    """Subtract a weighted sum of `dim` lines from the target, four columns at a time."""
    cdef double weight[MAX_DIM]
    cdef four total
    cdef int i, at
    for i in range(dim):
        weight[i] = weights[i * weight_stride]
    for at in range(low, high, 4):
        total = (<four*>(target + at))[0]
        for i in range(dim):
            total -= weight[i] * (<four*>(lines + i * stride + at))[0]
        (<four*>(target + at))[0] = total


cdef inline void substitute_sized(
    Triangle triangle, Row* row, double* y, double* negative, int stride, int high, int dim
) nogil:
    cdef int i, j, low = 0, width = row.columns.size()
    cdef const int* slot = triangle.slot.data()
    cdef const double* entries = row.entries.data()
    cdef double* own = y + <Py_ssize_t>slot[row.columns[0]] * stride
    while low < high and is_zero(own + low, stride, dim):
        low += 1
    triangle.work += dim * width * (high - low + 4) / 4
    low -= low % 4
    for i in range(dim):
        subtract_mix(own + i * stride, entries + i, width, own, stride, i, low, high)
        for j in range(low, high):
            own[i * stride + j] /= entries[i * width + i]
    for j in range(dim, width):
        subtract_mix(
            y + <Py_ssize_t>slot[row.columns[j]] * stride, entries + j, width, own, stride, dim,
            low, high,
        )
    for j in range(low, high):
        subtract_mix(negative + j * stride, own + j, stride, own, stride, dim, low, j + 1)


cdef inline bint is_zero(const double* column, int stride, int dim) nogil:
    cdef int i
    for i in range(dim):
        if column[i * stride] != 0:
            return False
    return True


cdef wide_int substitute(
    Triangle triangle, int variable, double* y, double* negative, int stride, int high
) nogil:
    """One block row's part of solving transpose(R) * Y = B in place, in Y's first `high` columns.

    The finished rows' Gram matrix is subtracted from the lower half of `negative`.
    """
    cdef int dim = triangle.graph.variable[variable].dim
    if dim == 2:
        substitute_sized(triangle, &triangle.row[variable], y, negative, stride, high, 2)
    elif dim == 3:
        substitute_sized(triangle, &triangle.row[variable], y, negative, stride, high, 3)
    else:
        substitute_sized(triangle, &triangle.row[variable], y, negative, stride, high, MAX_DIM)
    return 0


cdef vector[int] paths_to_root(Triangle triangle, vector[int]* variables) nogil:
    cdef size_t i
    for i in range(variables.size()):
        add(&triangle.marks, variables[0][i])
        add(&triangle.in_view, variables[0][i])
    triangle.close_upward(&triangle.marks)
    cdef vector[int] path = triangle.marks.items
    clear(&triangle.marks)
    triangle.sort_by_rank(&path)
    return path


cdef void write_joint(Triangle triangle, vector[int]* variables, double* out, int size) nogil:
    # With transpose(R) * Y = the chosen unit columns, the covariance is transpose(Y) * Y. Y is zero
    # off the paths to the root, and its columns are in elimination order, so it is a staircase.
    cdef vector[int] path = paths_to_root(triangle, variables), chosen, column_of
    cdef int j, first, high = 0, stride = (size + 3) // 4 * 4, rows = assign_slots(triangle, &path)
    cdef vector[double] y, negative
    cdef VariableRecord* record
    cdef size_t i, k
    y.resize(<size_t>rows * stride, 0)
    negative.resize(size * stride, 0)
    column_of.resize(rows, -1)
    for i in range(variables.size()):
        record = &triangle.graph.variable[variables[0][i]]
        for j in range(record.dim):
            chosen.push_back(triangle.slot[record.column + j])
            column_of[chosen.back()] = 0
    for i in range(path.size()):
        record = &triangle.graph.variable[path[i]]
        first = triangle.slot[record.column]
        for j in range(first, first + record.dim):
            if column_of[j] == 0:
                y[<size_t>j * stride + high], column_of[j] = 1, high
                high += 1
        substitute(triangle, path[i], y.data(), negative.data(), stride, high)
        add(&triangle.touched, path[i])
        for j in range(record.dim):
            triangle.slot[record.column + j] = 0
    for i in range(chosen.size()):
        for k in range(chosen.size()):
            first, j = column_of[chosen[i]], column_of[chosen[k]]
            out[i * size + k] = -negative[max(first, j) * stride + min(first, j)]


def joint_covariance(Triangle triangle not None, vector[int] variables):
    cdef int size = 0
    cdef size_t i
    triangle.check_variables(&variables)
    for i in range(variables.size()):
        size += triangle.graph.variable[variables[i]].dim
    covariance = np.empty((size, size))
    cdef double* out = doubles(covariance, size * size)
    with nogil:
        write_joint(triangle, &variables, out, size)
    return covariance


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
        cdef int i, width, dim = self.graph.shared_dim(&variables)
        self.triangle.check_variables(&variables)
        if self.version != self.triangle.version:
            raise ValueError("R has changed since this inverse was made")
        covariances = np.empty((variables.size(), dim, dim))
        cdef double* out = doubles(covariances, variables.size() * dim * dim)
        with nogil:
            for k in range(variables.size()):
                self.require(variables[k])
                width = self.triangle.row[variables[k]].columns.size()
                for i in range(dim):
                    copy(&self.entries[variables[k]][i * width], out + (k * dim + i) * dim, dim)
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
