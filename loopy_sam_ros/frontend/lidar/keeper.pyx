"""Boils sweeps down to one point for each small cube that something has stayed in."""

import numpy as np

cimport cython
from libcpp.vector cimport vector

from loopy_sam_ros.frontend.lidar.cells cimport Cells, key_at, number_of, reset
from loopy_sam_ros.graph.blocks cimport add_scaled
from loopy_sam_ros.graph.views cimport Rows, double_rows

cdef double CELL_M = 0.2
cdef double OFFSET = 0.37  # in cells, so that a floor at zero is not cut in two
cdef double REACH_M = 30
# A walker has left a cube within this time.
cdef double STAYED_S = 0.55

cdef struct Cube:
    long long key
    double sums[3]
    double first_time
    float count, since, seen_at  # the last two are marks of travel
    bint has_stayed, is_taken


@cython.final
cdef class Keeper:
    cdef Cells cells
    cdef vector[Cube] cube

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
                cube.count, cube.seen_at = cube.count + 1, travel
                cube.has_stayed |= time > cube.first_time + STAYED_S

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
            if (self.cube[i].has_stayed or even_unsure) and not self.cube[i].is_taken:
                self.cube[i].is_taken = True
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
