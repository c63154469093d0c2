"""A map of voxels in three sizes. Each knows the plane or the upright line that its points form."""

import numpy as np

cimport cython
from libc.math cimport copysign, fabs, sqrt
from libcpp.vector cimport vector

from loopy_sam_ros.frontend.lidar.tracking.cells cimport Cells, key_at, number_of, reset, slot_of
from loopy_sam_ros.graph.blocks cimport add_gram, add_scaled, copy, dot, fill
from loopy_sam_ros.graph.buffers cimport doubles
from loopy_sam_ros.graph.views cimport Rows, View, double_rows, flag_view

cdef enum:
    LEVELS = 3

cdef double[LEVELS] SIZE_M = [1.7, 0.57, 0.21]
# In cells. It keeps floors and walls at round coordinates off the voxels' faces.
cdef double OFFSET = 0.37
cdef double LEAST_POINTS = 6
# As shares of a voxel's size: the most that a thin side spreads, and the least for a long one.
cdef double THIN = 0.12
cdef double LONG = 0.1
# A single ring on the ground is a line too, but it moves with the sensor.
cdef double UPRIGHT_COSINE = 0.8
# One ring and its range noise form a plane that nearly holds the rays, and would lock the tilt.
cdef double LEAST_INCIDENCE = 0.07
cdef double SURE_VIEWS = 8  # what has been struck in fewer sweeps may be moving
cdef double LEAST_SIGMA_M = 0.012
cdef double FLAT_SIGMA_M = 0.025  # then no finer voxel can do better
cdef double LAST_WIDTH = 2.5  # of the robust loss, in sigmas
cdef double COARSE_FROM_M = 0.25  # a loss this wide takes the largest voxel that has a shape
cdef double NEAR_M = 0.25

cdef struct Voxel:
    long long key
    double origin[3]
    float count, fitted_count, seen_at
    int views, last_view
    int rank  # how many directions it holds
    double sums[9]  # about the origin: x, y, z, xx, xy, xz, yy, yz, zz
    float mean[3]
    float axes[6]
    float variances[2]


cdef inline long long key_of(const double* point, int level) nogil:
    cdef double scale = 1 / SIZE_M[level]
    return key_at(scale * point[0] + OFFSET, scale * point[1] + OFFSET, scale * point[2] + OFFSET)


cdef void diagonalize(double* m, double* axes) nogil:
    """By Jacobi's rotations. The rows of `axes` become the eigenvectors of the 3 x 3 matrix."""
    cdef double ratio, t, c, s
    cdef int turn, k, p, q
    fill(axes, 0, 9)
    axes[0] = axes[4] = axes[8] = 1
    for turn in range(12):
        p, q = turn % 3, (turn + 1) % 3
        if fabs(m[3 * p + q]) < 1e-9:
            continue
        ratio = (m[4 * q] - m[4 * p]) / (2 * m[3 * p + q])
        t = copysign(1, ratio) / (fabs(ratio) + sqrt(ratio * ratio + 1))
        c = 1 / sqrt(t * t + 1)
        s = t * c
        for k in range(3):
            turn_pair(m + 3 * k + p, m + 3 * k + q, c, s)
        for k in range(3):
            turn_pair(m + 3 * p + k, m + 3 * q + k, c, s)
            turn_pair(axes + 3 * p + k, axes + 3 * q + k, c, s)


cdef inline void turn_pair(double* a, double* b, double c, double s) nogil:
    a[0], b[0] = c * a[0] - s * b[0], s * a[0] + c * b[0]


cdef void fit(Voxel* voxel, double size) nogil:
    cdef double m[9]
    cdef double axes[9]
    cdef int order[3]
    cdef int i, j, at = 3
    cdef double count = voxel.count
    for i in range(3):
        voxel.mean[i], order[i] = voxel.sums[i] / count, i
        for j in range(i, 3):
            m[3 * i + j] = (voxel.sums[at] - voxel.sums[i] * voxel.sums[j] / count) / count
            m[3 * j + i], at = m[3 * i + j], at + 1
    diagonalize(m, axes)
    for at in range(3):
        i = at % 2
        if m[4 * order[i]] > m[4 * order[i + 1]]:
            order[i], order[i + 1] = order[i + 1], order[i]
    cdef double least = m[4 * order[0]], middle = m[4 * order[1]], most = m[4 * order[2]]
    cdef double thin = (THIN * size) ** 2, wide = (LONG * size) ** 2
    voxel.fitted_count, voxel.rank = count, 0
    if least < thin and middle > max(wide, 4 * least):
        voxel.rank = 1
    elif middle < thin and most > max(wide, 4 * middle):
        voxel.rank = 2 * (fabs(axes[3 * order[2] + 2]) > UPRIGHT_COSINE)
    for i in range(2):
        voxel.variances[i] = m[4 * order[i]] * count / (count - 3) + LEAST_SIGMA_M * LEAST_SIGMA_M
        voxel.variances[i] *= 1 + LEAST_POINTS / count
        for j in range(3):
            voxel.axes[3 * i + j] = axes[3 * order[i] + j]


cdef inline bint is_edge_on(const Voxel* voxel, const double* ray) nogil:
    cdef double along = voxel.axes[0] * ray[0] + voxel.axes[1] * ray[1] + voxel.axes[2] * ray[2]
    return along * along < LEAST_INCIDENCE * LEAST_INCIDENCE * dot(ray, ray, 3)


cdef inline void cross(const double* a, const double* b, double* out) nogil:
    out[0], out[1] = a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2]
    out[2] = a[0] * b[1] - a[1] * b[0]


cdef inline void correct(
    const double* point, const double* centre, const double* twists, double* lever, double* out
) nogil:
    cdef double turn[3]
    cdef double once[3]
    cdef double twice[3]
    cdef double share = point[3]
    cdef int i
    for i in range(3):
        lever[i] = point[i] - centre[i]
        turn[i] = (1 - share) * twists[3 + i] + share * twists[9 + i]
    cdef double square = dot(turn, turn, 3)
    cross(turn, lever, once)
    cross(turn, once, twice)
    for i in range(3):
        lever[i] += (1 - square / 6) * once[i] + (0.5 - square / 24) * twice[i]
        out[i] = centre[i] + lever[i] + (1 - share) * twists[i] + share * twists[6 + i]


@cython.final
cdef class VoxelMap:
    cdef Cells cells[LEVELS]
    cdef vector[vector[Voxel]] voxel
    cdef int views

    def __init__(self):
        cdef int level
        self.voxel.resize(LEVELS)
        for level in range(LEVELS):
            reset(&self.cells[level], 0)

    def __len__(self):
        return self.voxel[0].size()

    cdef void absorb(self, const double* point, int level, double now) nogil:
        cdef long long key = key_of(point, level)
        cdef size_t number = number_of(&self.cells[level], key)
        if number == self.voxel[level].size():
            self.voxel[level].resize(number + 1)
            self.voxel[level][number].key = key
            copy(point, self.voxel[level][number].origin, 3)
        cdef Voxel* voxel = &self.voxel[level][number]
        cdef int i, j, at = 3
        voxel.count, voxel.seen_at = voxel.count + 1, now
        voxel.views, voxel.last_view = voxel.views + (voxel.last_view != self.views), self.views
        for i in range(3):
            voxel.sums[i] += point[i] - voxel.origin[i]
            for j in range(i, 3):
                voxel.sums[at] += (point[i] - voxel.origin[i]) * (point[j] - voxel.origin[j])
                at += 1

    def insert(self, points, double now):
        cdef Rows[double] point = double_rows(points, len(points), points.shape[1])
        cdef size_t i
        cdef int level
        self.views += 1
        with nogil:
            for level in range(LEVELS):
                for i in range(point.count):
                    self.absorb(point[i].data, level, now)

    def forget(self, double unsure_before, double before):
        cdef vector[Voxel]* voxels
        cdef size_t i
        cdef int level
        with nogil:
            for level in range(LEVELS):
                voxels = &self.voxel[level]
                reset(&self.cells[level], voxels.size())
                for i in range(voxels.size()):
                    if voxels[0][i].seen_at >= (
                        before if voxels[0][i].count >= LEAST_POINTS else unsure_before
                    ):
                        voxels[0][number_of(&self.cells[level], voxels[0][i].key)] = voxels[0][i]
                voxels.resize(self.cells[level].count)

    cdef inline Voxel* find(self, const double* point, int level) nogil:
        cdef int number = slot_of(&self.cells[level], key_of(point, level)).number
        return &self.voxel[level][number] if number >= 0 else NULL

    cdef const Voxel* shape_at(self, const double* point, const double* ray, bint is_coarse) nogil:
        """The thinnest of the shapes that the point is in."""
        cdef Voxel* best = NULL
        cdef Voxel* each
        cdef int level
        for level in range(LEVELS):
            each = self.find(point, level)
            if not each or each.count < LEAST_POINTS:
                continue
            if each.count > 1.1 * each.fitted_count:
                fit(each, SIZE_M[level])
            if each.rank == 1 and ray and is_edge_on(each, ray):
                continue
            if each.rank and (not best or each.variances[0] < best.variances[0]):
                best = each
                if is_coarse or best.variances[0] < FLAT_SIGMA_M * FLAT_SIGMA_M:
                    break
        return best

    def normal_equations(self, points, centre, twists, double width):
        cdef Rows[double] point = double_rows(points, len(points), 4)
        blocks, pulls = np.zeros((3, 6, 6)), np.zeros(12)
        cdef double* block = doubles(blocks, 108)
        cdef double* pull = doubles(pulls, 12)
        cdef const double* middle = doubles(centre, 3)
        cdef const double* twist = doubles(twists, 12)
        cdef double place[3]
        cdef double lever[3]
        cdef double row[6]
        cdef double gram[36]
        cdef double residual, scale, weight, share, fits = 0
        cdef const Voxel* shape
        cdef size_t i
        cdef int j, k
        with nogil:
            for i in range(point.count):
                correct(point[i].data, middle, twist, lever, place)
                shape, share = self.shape_at(place, lever, width > COARSE_FROM_M), point[i][3]
                for k in range(shape.rank if shape else 0):
                    residual = 0
                    for j in range(3):
                        row[j] = shape.axes[3 * k + j]
                        residual += row[j] * (place[j] - shape.origin[j] - shape.mean[j])
                    cross(lever, row, row + 3)
                    scale = max(width * width, LAST_WIDTH * LAST_WIDTH * shape.variances[k])
                    weight = (scale / (scale + residual * residual)) ** 2
                    fits += weight / shape.rank
                    fill(gram, 0, 36)
                    weight *= LAST_WIDTH * LAST_WIDTH / scale
                    weight *= min(shape.views / min(SURE_VIEWS, <double>self.views), 1.0)
                    add_gram(row, row, weight, gram, 6, 1, 6, 6)
                    add_scaled(gram, (1 - share) * (1 - share), block, 36)
                    add_scaled(gram, (1 - share) * share, block + 36, 36)
                    add_scaled(gram, share * share, block + 72, 36)
                    add_scaled(row, -weight * residual * (1 - share), pull, 6)
                    add_scaled(row, -weight * residual * share, pull + 6, 6)
        return blocks, pulls, fits

    def are_upright(self, points):
        cdef Rows[double] point = double_rows(points, len(points), points.shape[1])
        flags = np.zeros(point.count, bool)
        cdef View[char] flag = flag_view(flags, point.count)
        cdef const Voxel* shape
        cdef size_t i
        with nogil:
            for i in range(point.count):
                shape = self.shape_at(point[i].data, NULL, False)
                flag[i] = shape != NULL and fabs(shape.axes[2]) < 0.5
        return flags

    def are_near(self, points):
        cdef Rows[double] point = double_rows(points, len(points), points.shape[1])
        flags = np.zeros(point.count, bool)
        cdef View[char] flag = flag_view(flags, point.count)
        cdef double place[3]
        cdef const Voxel* each
        cdef size_t i
        cdef int j, corner
        with nogil:
            for i in range(point.count):
                for corner in range(8):
                    for j in range(3):
                        place[j] = point[i][j] + SIZE_M[LEVELS - 1] * ((corner >> j & 1) - 0.5)
                    each = self.find(place, LEVELS - 1)
                    if each:
                        for j in range(3):
                            place[j] = point[i][j] - each.origin[j] - each.sums[j] / each.count
                        flag[i] = flag[i] or dot(place, place, 3) < NEAR_M * NEAR_M
        return flags
