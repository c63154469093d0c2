"""How the map may bend between global solves: a Kalman filter on a few dozen rigid patches.

Every variable belongs to one patch. The filter knows how uncertain the patches are, on their own
and against one another. A loop closure or a GPS fix moves them, and so the whole map, in constant
time.
"""

cimport cython
from libc.math cimport fabs
from libcpp.vector cimport vector

from loopy_sam_ros.graph.blocks cimport add_scaled, copy, dot, fill, rotate_into
from loopy_sam_ros.graph.models cimport POSE, set2, set3, store_value
from loopy_sam_ros.graph.planar cimport add_carried, to_outer
from loopy_sam_ros.sparse.simd cimport wide_int


cdef inline double* block_of(Skeleton self, int a, int b) nogil:
    return &self.covariance[3 * (a * STRIDE + b)]


cdef void move_patch(Patch* patch, const double* twist) nogil:
    cdef double motion[5]
    cdef double value[3]
    set3(value, patch.centre[0] + twist[0], patch.centre[1] + twist[1], twist[2])
    store_value(POSE, value, motion)
    set3(value, patch.frame[0] - patch.centre[0], patch.frame[1] - patch.centre[1], patch.frame[2])
    to_outer(motion, value, value, 3)
    store_value(POSE, value, patch.frame)
    copy(motion, patch.centre, 2)


cdef wide_int subtract_outer(double* covariance, const double* gain, double scale, int size) nogil:
    cdef int i, j
    for i in range(size):
        for j in range(size):
            covariance[i * STRIDE + j] -= (gain[i] * gain[j]) * scale  # in this order, symmetric
    return 0


cdef void measure(Skeleton self, vector[int]* columns, const double* row, double* twists) nogil:
    """One scalar update. The row has an entry for each of these columns, and then its residual."""
    cdef double gain[STRIDE]
    cdef double variance = 0, residual = row[columns.size()]
    cdef int size = 3 * self.size
    cdef size_t i
    fill(gain, 0, size)
    for i in range(columns.size()):
        if row[i] != 0:
            add_scaled(&self.covariance[columns[0][i] * STRIDE], row[i], gain, size)
            residual += row[i] * twists[columns[0][i]]
    for i in range(columns.size()):
        variance += row[i] * gain[columns[0][i]]
    if variance > 0:
        add_scaled(gain, -residual / (1 + variance), twists, size)
        subtract_outer(self.covariance.data(), gain, 1 / (1 + variance), size)


@cython.final
cdef class Skeleton:
    def __init__(self):
        self.covariance.resize(STRIDE * STRIDE, 0)

    cdef void add_covariance(
        self, int a, int b, const double* at, double scale, double* out, Py_ssize_t stride, int dim
    ) nogil:
        """Between what two patches do to a point or a pose at this place in the map."""
        cdef double from_a[2]
        cdef double from_b[2]
        set2(from_a, at[0] - self.patch[a].centre[0], at[1] - self.patch[a].centre[1])
        set2(from_b, at[0] - self.patch[b].centre[0], at[1] - self.patch[b].centre[1])
        add_carried(block_of(self, a, b), STRIDE, from_a, from_b, scale, out, stride, dim)

    cdef void add_relative(
        self, int a, int b, int base, const double* at, double scale, double* out,
        Py_ssize_t stride, int dim
    ) nogil:
        """The same, as seen from a third patch."""
        if a != base and b != base:
            self.add_covariance(a, b, at, scale, out, stride, dim)
            self.add_covariance(a, base, at, -scale, out, stride, dim)
            self.add_covariance(base, b, at, -scale, out, stride, dim)
            self.add_covariance(base, base, at, scale, out, stride, dim)

    cdef void clone(self, int source, int target) nogil:
        cdef int i
        self.size = max(self.size, target + 1)
        self.patch[target] = self.patch[source]
        copy(block_of(self, source, 0), block_of(self, target, 0), 3 * STRIDE)
        for i in range(3 * self.size):
            copy(block_of(self, 0, source) + i * STRIDE, block_of(self, 0, target) + i * STRIDE, 3)

    cdef void drift(self, const double* centre, const double* covariance) nogil:
        """Give the live patch a new centre, and add an error of its own there."""
        cdef double dx = centre[0] - self.patch[<int>LIVE].centre[0]
        cdef double dy = centre[1] - self.patch[<int>LIVE].centre[1]
        cdef double* rows = self.covariance.data()
        cdef int i, j
        copy(centre, self.patch[<int>LIVE].centre, 2)
        add_scaled(rows + 2 * STRIDE, -dy, rows, 3 * self.size)
        add_scaled(rows + 2 * STRIDE, dx, rows + STRIDE, 3 * self.size)
        for i in range(3):
            rows[i * STRIDE] -= dy * rows[i * STRIDE + 2]
            rows[i * STRIDE + 1] += dx * rows[i * STRIDE + 2]
            add_scaled(covariance + 3 * i, 1, rows + i * STRIDE, 3)
        for i in range(1, 3 * self.size):
            for j in range(min(i, 3)):
                rows[i * STRIDE + j] = rows[j * STRIDE + i]

    cdef void apply_ties(self) nogil:
        """Take in the waiting ties. Many ties on few patches are first rotated into few rows."""
        cdef int place[CAPACITY]
        cdef double twists[STRIDE]
        cdef vector[int] columns
        cdef vector[double] triangle, row
        cdef Tie* tie
        cdef int i, j, end, width
        if self.ties.empty():
            return
        for i in range(self.size):
            place[i] = -1
        for i in range(<int>self.ties.size()):
            for end in range(2):
                if place[self.ties[i].patch[end]] < 0:
                    place[self.ties[i].patch[end]] = columns.size()
                    for j in range(3):
                        columns.push_back(3 * self.ties[i].patch[end] + j)
        width = columns.size() + 1
        triangle.resize(columns.size() * width, 0)
        for i in range(<int>self.ties.size()):
            tie = &self.ties[i]
            row.assign(width, 0)
            row[width - 1] = tie.residual
            for end in range(2):
                add_scaled(tie.jacobian[end], 1, &row[place[tie.patch[end]]], 3)
            for j in range(width - 1):
                rotate_into(&triangle[j * width + j], &row[j], width - j)
        fill(twists, 0, STRIDE)
        for i in range(width - 1):
            if dot(&triangle[i * width], &triangle[i * width], width - 1) > 1e-12:
                measure(self, &columns, &triangle[i * width], twists)
        for i in range(self.size):
            move_patch(&self.patch[i], twists + 3 * i)
            self.largest_turn = max(
                self.largest_turn, fabs(self.patch[i].frame[2] - self.patch[<int>LIVE].frame[2])
            )
        self.ties.clear()
