"""Where landmarks should appear, and how surely: the arithmetic of each step's association."""

import numpy as np

from libc.math cimport INFINITY, cos, fmax, sin
from libcpp.algorithm cimport sort
from libcpp.pair cimport pair
from libcpp.vector cimport vector

cdef double MOST_DIAMETER_PENALTY = 4


def closest(
    const double[:, ::1] landmarks, const double[:, ::1] points, pose, size_t count, double radius
):
    cdef double x = pose[0], y = pose[1], c = cos(pose[2]), s = sin(pose[2])
    cdef double dx, dy, ahead, left, least
    cdef vector[pair[double, int]] found
    cdef Py_ssize_t i, j
    for i in range(landmarks.shape[0]):
        dx, dy, least = landmarks[i, 0] - x, landmarks[i, 1] - y, INFINITY
        ahead, left = c * dx + s * dy, c * dy - s * dx
        for j in range(points.shape[0]):
            dx, dy = ahead - points[j, 0], left - points[j, 1]
            least = min(least, dx * dx + dy * dy)
        if least < radius * radius:
            found.push_back(pair[double, int](least, i))
    sort(found.begin(), found.end())
    return [found[i].second for i in range(<Py_ssize_t>min(count, found.size()))]


cdef inline void to_base(
    const double* point, const double* pose, Py_ssize_t stride, const double* lever, double c,
    double s, double* out
) nogil:
    """The change in a landmark's seen position, from changes in it and the pose."""
    cdef double dx = point[0] - pose[0], dy = point[stride] - pose[stride]
    out[0] = c * dx + s * dy + lever[1] * pose[2 * stride]
    out[stride] = c * dy - s * dx - lever[0] * pose[2 * stride]


def expect(const double[:, ::1] landmarks, const double[:, ::1] joint, pose, previous):
    cdef Py_ssize_t i, k, count = landmarks.shape[0], size = 2 * count
    if joint.shape[0] != size + 3 or joint.shape[1] != size + 3:
        raise ValueError("the covariance must be of the landmarks and one pose")
    cdef double x = pose[0], y = pose[1], c = cos(pose[2]), s = sin(pose[2]), dx, dy
    cdef double previous_x = previous[0], previous_y = previous[1]
    cdef vector[double] lever, half
    points, covariance = np.empty((count, 2)), np.empty((size, size))
    cdef double[:, ::1] point = points, out = covariance
    half.resize(size * (size + 3))
    for i in range(count):
        dx, dy = landmarks[i, 0] - x, landmarks[i, 1] - y
        point[i, 0], point[i, 1] = c * dx + s * dy, c * dy - s * dx
        lever.push_back(point[i, 0] - previous_x)
        lever.push_back(point[i, 1] - previous_y)
    # Jacobian * joint * transpose(Jacobian): first down the columns, then along the rows.
    for i in range(0, size, 2):
        for k in range(size + 3):
            to_base(
                &joint[i, k], &joint[size, k], size + 3, &lever[i], c, s, &half[i * (size + 3) + k]
            )
    for k in range(size):
        for i in range(0, size, 2):
            to_base(
                &half[k * (size + 3) + i], &half[k * (size + 3) + size], 1, &lever[i], c, s,
                &out[k, i],
            )
    return points, covariance


def add_drift(
    double[:, ::1] covariance, const double[:, ::1] points, sigmas, double scale,
    vector[int] steps=()
):
    cdef Py_ssize_t i, j, count = points.shape[0]
    if covariance.shape[0] != 2 * count or covariance.shape[1] != 2 * count:
        raise ValueError("the covariance must be of the points")
    cdef double xx = sigmas[0], yy = sigmas[1], turn = sigmas[2], weight
    xx, yy, turn = xx * xx, yy * yy, turn * turn
    steps.resize(count, 1)
    for i in range(count):
        for j in range(count):
            weight = scale * scale * min(steps[i], steps[j])
            covariance[2 * i, 2 * j] += weight * (xx + turn * points[i, 1] * points[j, 1])
            covariance[2 * i, 2 * j + 1] -= weight * turn * points[i, 1] * points[j, 0]
            covariance[2 * i + 1, 2 * j] -= weight * turn * points[i, 0] * points[j, 1]
            covariance[2 * i + 1, 2 * j + 1] += weight * (yy + turn * points[i, 0] * points[j, 0])


def add_blocks(double[:, ::1] matrix, const double[:, :, :] blocks, double scale=1):
    cdef Py_ssize_t i, a, b
    if 2 * blocks.shape[0] > min(matrix.shape[0], matrix.shape[1]):
        raise ValueError("the blocks do not fit")
    for i in range(blocks.shape[0]):
        for a in range(2):
            for b in range(2):
                matrix[2 * i + a, 2 * i + b] += scale * blocks[i, a, b]


def wide_blocks(const double[:, ::1] covariance, double determinant):
    cdef Py_ssize_t i
    return [
        i // 2 for i in range(0, covariance.shape[0] - 1, 2)
        if covariance[i, i] * covariance[i + 1, i + 1] - covariance[i, i + 1] ** 2 > determinant
    ]


def bonuses(const double[:] diameters, const double[:] sigmas, vector[double] others, double most):
    cdef Py_ssize_t i, j
    cdef double gap
    table = np.empty((diameters.shape[0], others.size()))
    cdef double[:, ::1] out = table
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            gap = (diameters[i] - others[j]) / sigmas[i]
            out[i, j] = most - min(fmax(gap * gap / 2, 0), MOST_DIAMETER_PENALTY)
    return table
