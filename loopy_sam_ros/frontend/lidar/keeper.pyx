"""Boils sweeps down to one point for each small cube that something has stayed in."""

import numpy as np

cimport cython
from libc.math cimport M_PI, atan2, sqrt
from libcpp.vector cimport vector

from loopy_sam_ros.frontend.lidar.tracking.cells cimport Cells, key_at, number_of, reset
from loopy_sam_ros.graph.blocks cimport add_scaled, dot
from loopy_sam_ros.graph.views cimport Rows, double_rows

cdef double CELL_M = 0.2
cdef double OFFSET = 0.37  # in cells, so that a floor at zero is not cut in two
cdef double REACH_M = 30
# A walker has left a cube within this time.
cdef double STAYED_S = 0.55
# What is slower or longer shows later: rays pass this near its place, and end well beyond it.
cdef double PASSING_M = 0.08
cdef double BEYOND_M = 0.5
cdef double BEYOND_SHARE = 0.15
cdef double BELOW_M = 0.18
cdef int MOST_PASSES = 1

cdef enum:
    COLUMNS = 360
    ROWS = 160

cdef struct Ray:
    double offset[3]  # of its return from the sensor
    double square

cdef struct Cube:
    long long key
    double sums[3]
    double first_time
    float count, since, seen_at  # the last two are marks of travel
    int passes  # of rays through it, since it was last struck
    long long serial  # from 1, once it is taken
    bint has_stayed


cdef inline int pixel_of(const double* offset, double square) nogil:
    cdef int column = <int>((atan2(offset[1], offset[0]) + M_PI) * (COLUMNS - 0.01) / (2 * M_PI))
    return COLUMNS * <int>((offset[2] / sqrt(square + 1e-9) + 1) * (ROWS - 0.01) / 2) + column


cdef inline bint passes_through(const Ray* ray, const Ray* cube) nogil:
    """One that grazes the ground ends farther on too, but no lower."""
    cdef double share = BEYOND_SHARE * (ray.offset[2] > cube.offset[2] - BELOW_M)
    return (
        ray.square > ((1 + share) * sqrt(cube.square) + BEYOND_M) ** 2
        and cube.square - dot(cube.offset, ray.offset, 3) ** 2 / ray.square < PASSING_M * PASSING_M
    )


@cython.final
cdef class Keeper:
    cdef Cells cells
    cdef vector[Cube] cube
    cdef long long taken

    def __init__(self):
        reset(&self.cells, 0)

    def add(self, points, sensor, double time, double travel):
        cdef Rows[double] point = double_rows(points, len(points), points.shape[1])
        cdef double x = sensor[0], y = sensor[1]
        cdef const double* p
        cdef long long key
        cdef Cube* cube
        cdef size_t i, number
        with nogil:
            for i in range(point.count):
                p = point[i].data
                if (p[0] - x) ** 2 + (p[1] - y) ** 2 > REACH_M * REACH_M:
                    continue
                key = key_at(p[0] / CELL_M + OFFSET, p[1] / CELL_M + OFFSET, p[2] / CELL_M + OFFSET)
                number = number_of(&self.cells, key)
                if number == self.cube.size():
                    self.cube.resize(number + 1)
                cube = &self.cube[number]
                if cube.count == 0:
                    cube.key, cube.first_time, cube.since = key, time, travel
                add_scaled(p, 1, cube.sums, 3)
                cube.count, cube.seen_at, cube.passes = cube.count + 1, travel, 0
                cube.has_stayed |= time > cube.first_time + STAYED_S

    def look_through(self, points, sensor):
        cdef Rows[double] point = double_rows(points, len(points), points.shape[1])
        cdef vector[double] origin = sensor
        cdef vector[Ray] nearest
        cdef Ray ray
        cdef Ray* seen
        cdef Cube* cube
        cdef size_t i
        cdef int j
        with nogil:
            nearest.resize(ROWS * COLUMNS)
            for i in range(point.count):
                for j in range(3):
                    ray.offset[j] = point[i][j] - origin[j]
                ray.square = dot(ray.offset, ray.offset, 3)
                seen = &nearest[pixel_of(ray.offset, ray.square)]
                if seen.square == 0 or ray.square < seen.square:
                    seen[0] = ray
            for i in range(self.cube.size()):
                cube = &self.cube[i]
                if not cube.has_stayed:
                    continue
                for j in range(3):
                    ray.offset[j] = cube.sums[j] / cube.count - origin[j]
                ray.square = dot(ray.offset, ray.offset, 3)
                seen = &nearest[pixel_of(ray.offset, ray.square)]
                cube.passes += passes_through(seen, &ray)

    def withdraw(self):
        cdef vector[long long] serials
        cdef Cube* cube
        cdef size_t i
        for i in range(self.cube.size()):
            cube = &self.cube[i]
            if cube.passes > MOST_PASSES:
                if cube.serial:
                    serials.push_back(cube.serial)
                cube.count = cube.serial = cube.passes = cube.has_stayed = 0
                cube.sums[0] = cube.sums[1] = cube.sums[2] = 0
        return serials

    cdef object means(self, vector[int]* chosen):
        points = np.empty((chosen.size(), 3))
        cdef Rows[double] out = double_rows(points, chosen.size(), 3)
        cdef size_t i
        cdef int j
        for i in range(chosen.size()):
            for j in range(3):
                out[i][j] = self.cube[chosen[0][i]].sums[j] / self.cube[chosen[0][i]].count
        return points

    def take(self, bint even_unsure):
        cdef vector[int] chosen
        cdef size_t i
        for i in range(self.cube.size()):
            if self.cube[i].serial or not self.cube[i].count:
                continue
            if self.cube[i].has_stayed or even_unsure:
                self.taken += 1
                self.cube[i].serial = self.taken
                chosen.push_back(i)
        return self.means(&chosen)

    def seen_since(self, double travel):
        cdef vector[int] chosen
        cdef size_t i
        for i in range(self.cube.size()):
            if self.cube[i].has_stayed and self.cube[i].seen_at >= travel:
                chosen.push_back(i)
        return self.means(&chosen)

    def forget(self, double unsure_before, double before):
        cdef size_t i
        with nogil:
            reset(&self.cells, self.cube.size())
            for i in range(self.cube.size()):
                if self.cube[i].since >= (before if self.cube[i].has_stayed else unsure_before):
                    self.cube[number_of(&self.cells, self.cube[i].key)] = self.cube[i]
            self.cube.resize(self.cells.count)
