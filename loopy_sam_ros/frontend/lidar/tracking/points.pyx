"""Whole arrays of points: thinning them, and taking out the motion during a sweep."""

import numpy as np

from libcpp.vector cimport vector

from loopy_sam_ros.frontend.lidar.tracking.cells cimport Cells, key_at, number_of, reset
from loopy_sam_ros.graph.blocks cimport copy, dot
from loopy_sam_ros.graph.views cimport Rows, double_rows


cdef object picked(points, double across, double upward, bint takes_lowest):
    cdef size_t i, width = points.shape[1]
    cdef Rows[double] point = double_rows(points, len(points), width)
    cdef vector[int] rows
    cdef Cells cells
    cdef int cell
    with nogil:
        reset(&cells, 0 if takes_lowest else point.count // 4)
        for i in range(point.count):
            cell = number_of(
                &cells, key_at(across * point[i][0], across * point[i][1], upward * point[i][2])
            )
            if cell == <int>rows.size():
                rows.push_back(i)
            elif takes_lowest and point[i][2] < point[rows[cell]][2]:
                rows[cell] = i
    chosen = np.empty((rows.size(), width))
    cdef Rows[double] out = double_rows(chosen, rows.size(), width)
    for i in range(rows.size()):
        copy(point[rows[i]].data, out[i].data, width)
    return chosen


def thinned(points, double cell):
    return picked(points, 1 / cell, 1 / cell, False)


def lowest(points, double cell):
    return picked(points, 1 / cell, 0, True)


def deskewed(points, knots):
    cdef Rows[double] point = double_rows(points, len(points), 4)
    cdef Rows[double] knot = double_rows(knots, len(knots), 16)
    placed = np.empty((point.count, 4))
    cdef Rows[double] out = double_rows(placed, point.count, 4)
    cdef const double* before
    cdef double share, first, second
    cdef size_t i
    cdef int j, at, spans = knot.count - 1
    with nogil:
        for i in range(point.count):
            share = point[i][3] * spans
            at = <int>min(max(share, 0.0), spans - 1.0)
            for j in range(3):
                before = knot[at].data + 4 * j
                first = dot(before, point[i].data, 3) + before[3]
                second = dot(before + 16, point[i].data, 3) + before[19]
                out[i][j] = first + (share - at) * (second - first)
            out[i][3] = point[i][3]
    return placed


def heights_at(points, raster, corner, double cell):
    cdef Rows[double] point = double_rows(points, len(points), points.shape[1])
    cdef Rows[double] grid = double_rows(raster, len(raster), raster.shape[1])
    heights = np.empty((point.count, 1))
    cdef Rows[double] out = double_rows(heights, point.count, 1)
    cdef double x, y, left = corner[0], bottom = corner[1]
    cdef const double* low
    cdef const double* high
    cdef size_t i
    with nogil:
        for i in range(point.count):
            x = min(max((point[i][0] - left) / cell, 0.0), grid.width - 1.001)
            y = min(max((point[i][1] - bottom) / cell, 0.0), grid.count - 1.001)
            low, high = grid[<int>y].data + <int>x, grid[<int>y + 1].data + <int>x
            x, y = x - <int>x, y - <int>y
            out[i][0] = (
                (1 - y) * (low[0] + x * (low[1] - low[0])) + y * (high[0] + x * (high[1] - high[0]))
            )
    return heights[:, 0]
