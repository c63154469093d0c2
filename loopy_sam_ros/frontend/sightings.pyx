"""What was seen at one moment, in the form that the front end's kernels pass to one another."""

import numpy as np

cimport cython
from libc.math cimport cos, fmax, hypot, sin, sqrt

from loopy_sam_ros.graph.blocks cimport copy
from loopy_sam_ros.graph.buffers cimport doubles

# Anything nearer, farther or thicker is a fault of its source.
cdef double NEAREST_M = 1e-3
cdef double FARTHEST_M = 1e4
# Two sensors' sightings this close together are of one thing.
cdef double SAME_M = 0.5


cdef void weigh_ray(
    double x, double y, const double* levels, double widening, double* whitener, double* covariance
) nogil:
    cdef double square = x * x + y * y
    cdef double c = x / sqrt(square), s = y / sqrt(square)
    cdef double along = levels[0] + levels[1] * square, across = levels[2] + levels[3] * square
    covariance[0], covariance[3] = along * c * c + across * s * s, along * s * s + across * c * c
    covariance[1] = covariance[2] = (along - across) * c * s
    along, across = widening * sqrt(along), widening * sqrt(across)
    whitener[0], whitener[1] = c / along, s / along
    whitener[2], whitener[3] = -s / across, c / across


cdef void carry_along(const Sighting* seen, const double* sweep, double share, double* out) nogil:
    """To the middle of the sweep, from a beam that came this share of the sweep later."""
    cdef double c = cos(sweep[2] * share), s = sin(sweep[2] * share)
    out[0], out[1] = c * seen.x - s * seen.y, s * seen.x + c * seen.y
    # The chord of the arc from the middle of the sweep to this beam.
    c, s = cos(sweep[2] * (share - 1) / 2), sin(sweep[2] * (share - 1) / 2)
    out[0] += share * (c * sweep[0] - s * sweep[1])
    out[1] += share * (s * sweep[0] + c * sweep[1])


def ray_whiteners(rays, vector[double] levels, double widening):
    cdef Py_ssize_t i, count = len(rays)
    cdef double covariance[4]
    whiteners = np.empty((count, 2, 2))
    cdef const double* ray = doubles(rays, 2 * count)
    cdef double* out = doubles(whiteners, 4 * count)
    levels.resize(4)
    for i in range(count):
        weigh_ray(ray[2 * i], ray[2 * i + 1], levels.data(), widening, out + 4 * i, covariance)
    return whiteners


def from_detections(points, ids, diameters, mount):
    cdef Sightings sightings = Sightings()
    cdef Sighting* sighting
    cdef double x, y, diameter
    for (x, y), label, diameter in zip(points, ids, diameters):
        sighting = sightings.append(x, y, diameter if 0 < diameter < FARTHEST_M else NAN)
        sighting.label = label
    sightings.sensor_x, sightings.sensor_y = mount.origin
    return sightings


@cython.final
cdef class Sightings:
    cdef Sighting* append(self, double x, double y, double diameter) except NULL:
        self.row.resize(self.row.size() + 1)
        cdef Sighting* new = &self.row.back()
        new.x, new.y, new.diameter, new.diameter_sigma = x, y, diameter, sigma_of_diameter(diameter)
        new.credit, new.share, new.label = 1, 0.5, -1
        return new

    def __len__(self):
        return self.row.size()

    @property
    def points(self):
        points = np.empty((self.row.size(), 2))
        cdef double* out = doubles(points, 2 * self.row.size())
        cdef size_t i
        for i in range(self.row.size()):
            out[2 * i], out[2 * i + 1] = self.row[i].x, self.row[i].y
        return points

    @property
    def shares(self):
        return [self.row[i].share for i in range(self.row.size())]

    @property
    def skews(self):
        return [complex(self.row[i].skew[0], self.row[i].skew[1]) for i in range(self.row.size())]

    @property
    def covariances(self):
        covariances = np.empty((self.row.size(), 2, 2))
        cdef double* out = doubles(covariances, 4 * self.row.size())
        cdef size_t i
        for i in range(self.row.size()):
            copy(self.row[i].covariance, out + 4 * i, 4)
        return covariances

    @property
    def whiteners(self):
        whiteners = np.empty((self.row.size(), 2, 2))
        cdef double* out = doubles(whiteners, 4 * self.row.size())
        cdef size_t i
        for i in range(self.row.size()):
            copy(self.row[i].whitener, out + 4 * i, 4)
        return whiteners

    @property
    def ids(self):
        return [self.row[i].label for i in range(self.row.size())]

    @property
    def diameters(self):
        return [self.row[i].diameter for i in range(self.row.size())]

    def select(self, rows):
        cdef Sightings chosen = Sightings()
        chosen.sensor_x, chosen.sensor_y = self.sensor_x, self.sensor_y
        chosen.from_scan = self.from_scan
        for row in rows:
            chosen.row.push_back(self.row.at(row))
        return chosen

    def carry_to_base(self, mount, double range_offset):
        cdef double xx, xy, yx, yy, x, y, stretch
        cdef size_t i
        (xx, xy), (yx, yy), _ = mount.axes
        self.sensor_x, self.sensor_y = mount.origin
        for i in range(self.row.size()):
            stretch = fmax(1 + range_offset / hypot(self.row[i].x, self.row[i].y), 0.5)
            x, y = stretch * self.row[i].x, stretch * self.row[i].y
            self.row[i].x = x * xx + y * yx + self.sensor_x
            self.row[i].y = x * xy + y * yy + self.sensor_y

    def deskew(self, sweep, double direction):
        cdef double motion[3]
        cdef double forward[2]
        cdef Sighting* sighting
        cdef size_t i
        motion[0], motion[1], motion[2] = sweep
        for i in range(self.row.size()):
            sighting = &self.row[i]
            carry_along(sighting, motion, sighting.share - 0.5, forward)
            sighting.skew[0], sighting.skew[1] = forward[0] - sighting.x, forward[1] - sighting.y
            carry_along(sighting, motion, direction * (sighting.share - 0.5), forward)
            sighting.x, sighting.y = forward[0], forward[1]

    def join(self, Sightings others not None, pose):
        cdef double x = pose[0], y = pose[1], c = cos(pose[2]), s = sin(pose[2])
        cdef size_t i, count = self.row.size()
        cdef Sighting other
        for other in others.row:
            other.x, other.y = x + c * other.x - s * other.y, y + s * other.x + c * other.y
            for i in range(count):
                if hypot(self.row[i].x - other.x, self.row[i].y - other.y) < SAME_M:
                    break
            else:
                self.row.push_back(other)

    def weigh(self, vector[double] levels, double widening):
        cdef size_t i, kept = 0
        cdef Sighting sighting
        cdef double x, y
        levels.resize(4)
        for i in range(self.row.size()):
            sighting = self.row[i]
            x, y = sighting.x - self.sensor_x, sighting.y - self.sensor_y
            if NEAREST_M * NEAREST_M < x * x + y * y < FARTHEST_M * FARTHEST_M:
                weigh_ray(x, y, levels.data(), widening, sighting.whitener, sighting.covariance)
                self.row[kept] = sighting
                kept += 1
        self.row.resize(kept)
