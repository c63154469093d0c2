"""Per-sighting arithmetic along the sensor's rays."""

import numpy as np

from libc.math cimport INFINITY, M_PI, atan2, cos, fabs, floor, fmax, hypot, sin, sqrt
from libcpp.vector cimport vector

# A place is empty when all beams within this margin of it pass on by PASS_M or more.
cdef double MARGIN_M = 0.1
cdef double MARGIN_RAD = 0.005
cdef double PASS_M = 0.5
# Beyond this share of the laser's range, a trunk may well give no return.
cdef double SURE_RANGE_SHARE = 0.9


def ray_noise(const double[:, :] rays, const double[::1] levels, double widening):
    cdef Py_ssize_t i, count = rays.shape[0]
    cdef double square, c, s, along, across
    whiteners, covariances = np.empty((count, 2, 2)), np.empty((count, 2, 2))
    cdef double[:, :, ::1] whitener = whiteners, covariance = covariances
    for i in range(count):
        square = rays[i, 0] * rays[i, 0] + rays[i, 1] * rays[i, 1]
        c, s = rays[i, 0] / sqrt(square), rays[i, 1] / sqrt(square)
        along, across = levels[0] + levels[1] * square, levels[2] + levels[3] * square
        covariance[i, 0, 0] = along * c * c + across * s * s
        covariance[i, 0, 1] = covariance[i, 1, 0] = (along - across) * c * s
        covariance[i, 1, 1] = along * s * s + across * c * c
        along, across = widening * sqrt(along), widening * sqrt(across)
        whitener[i, 0, 0], whitener[i, 0, 1] = c / along, s / along
        whitener[i, 1, 0], whitener[i, 1, 1] = -s / across, c / across
    return whiteners, covariances


cdef class FreeSpace:
    cdef vector[double] ranges  # infinite where there is no return, and 0 where the laser is blind
    cdef double start, increment, nearest, farthest, blur_m, blur_rad

    def __init__(self, scan, sweep, unsigned char[::1] heard):
        cdef const double[::1] ranges = np.ascontiguousarray(scan.ranges, dtype=float)
        cdef double limit = scan.range_max if scan.range_max > 0 else INFINITY
        cdef double turns
        cdef Py_ssize_t i, sector
        self.start, self.increment = scan.angle_min, scan.angle_increment
        self.nearest = fmax(scan.range_min, 0)
        self.blur_m = MARGIN_M + hypot(sweep[0], sweep[1]) / 2
        self.blur_rad = MARGIN_RAD + fabs(sweep[2]) / 2
        self.ranges.resize(ranges.shape[0], 0)
        self.farthest = 0  # a covered or failed laser proves nothing
        for i in range(ranges.shape[0]):
            turns = (self.start + i * self.increment) / (2 * M_PI)
            sector = <Py_ssize_t>((turns - floor(turns)) * heard.shape[0]) % heard.shape[0]
            if ranges[i] > 0 and self.nearest <= ranges[i] < limit:
                self.ranges[i], self.farthest = ranges[i], SURE_RANGE_SHARE * limit
                heard[sector] = True
            elif heard[sector]:
                self.ranges[i] = INFINITY

    cdef bint is_empty(self, double x, double y, double diameter, double least_beams):
        cdef double distance = hypot(x, y), step = fabs(self.increment)
        if not (self.nearest + diameter < distance < self.farthest):
            return False
        if not diameter > least_beams * step * distance:
            return False
        cdef double turned = (atan2(y, x) - self.start) * step / self.increment
        cdef double centre = (turned - 2 * M_PI * floor(turned / (2 * M_PI))) / step
        cdef double half = ((diameter / 2 + self.blur_m) / distance + self.blur_rad) / step
        cdef int beam
        if not half < centre < self.ranges.size() - 2.0 - half:
            return False
        for beam in range(<int>(centre - half), <int>(centre + half) + 2):
            if self.ranges[beam] <= distance + PASS_M:
                return False
        return True

    def empty_places(
        self, const double[:, ::1] places, vector[double] diameters, pose, mount,
        double least_beams, double reach
    ):
        cdef double x = pose[0], y = pose[1], c = cos(pose[2]), s = sin(pose[2])
        cdef const double[:, :] axes = mount.axes
        cdef double origin_x = mount.origin[0], origin_y = mount.origin[1], dx, dy
        cdef double area = axes[0, 0] * axes[1, 1] - axes[0, 1] * axes[1, 0]
        cdef Py_ssize_t i
        rows = []
        for i in range(min(places.shape[0], <Py_ssize_t>diameters.size())):
            dx, dy = places[i, 0] - x, places[i, 1] - y
            if dx * dx + dy * dy < reach * reach:
                dx, dy = c * dx + s * dy - origin_x, c * dy - s * dx - origin_y
                if self.is_empty(
                    (dx * axes[1, 1] - dy * axes[1, 0]) / area,
                    (dy * axes[0, 0] - dx * axes[0, 1]) / area, diameters[i], least_beams,
                ):
                    rows.append(i)
        return rows
