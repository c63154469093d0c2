"""Counts of hits and misses in tiles, so that only the ground that was seen takes memory."""

import numpy as np

cimport cython
from cpython.bytearray cimport PyByteArray_AS_STRING
from libc.math cimport fabs, floor
from libc.stdint cimport uint16_t
from libcpp.deque cimport deque
from libcpp.unordered_map cimport unordered_map

from loopy_sam_ros.frontend.scans.cloud cimport (
    EMPTY, SURFACE, Cloud, Frame, Point, cell_key, frame_of, length, placed
)

cdef enum:
    TILE_BITS = 6
    TILE = 64

cdef enum:
    FREE = 0
    OCCUPIED = 100

cdef double FARTHEST_M = 25
# A cell is occupied unless it is missed in over this many scans for each one that hits it.
cdef int MISSES_PER_HIT = 3
# A beam clears nothing within this many cells of the surface that it ends on.
cdef double MARGIN_CELLS = 1.5
cdef double LEAST_COSINE = 0.1

cdef struct Cell:
    uint16_t hits
    uint16_t misses
    uint16_t scan  # the last that counted here

cdef struct Tile:
    long long column
    long long row
    Cell cell[TILE * TILE]


@cython.final
cdef class Grid:
    cdef readonly double resolution
    cdef deque[Tile] tiles
    cdef unordered_map[long long, Tile*] by_key
    cdef Tile* current
    cdef uint16_t scan

    def __init__(self, double resolution):
        self.resolution = resolution

    @property
    def cell_count(self):
        return self.tiles.size() * TILE * TILE

    cdef void enter(self, long long column, long long row) nogil:
        cdef long long key = cell_key(column, row)
        if self.by_key.count(key) == 0:
            self.tiles.resize(self.tiles.size() + 1)
            self.tiles.back().column, self.tiles.back().row = column, row
            self.by_key[key] = &self.tiles.back()
        self.current = self.by_key[key]

    cdef inline Cell* cell_at(self, long long column, long long row) nogil:
        if (
            not self.current or self.current.column != column >> TILE_BITS
            or self.current.row != row >> TILE_BITS
        ):
            self.enter(column >> TILE_BITS, row >> TILE_BITS)
        return &self.current.cell[(row & TILE - 1) * TILE + (column & TILE - 1)]

    cdef void clear_ray(self, double x, double y, const Point* end, int sign) nogil:
        """From a place in cells, stepping in fixed point."""
        cdef double dx = end.x / self.resolution - x, dy = end.y / self.resolution - y
        cdef double distance = length(dx, dy) + 1e-9, longer = max(fabs(dx), fabs(dy)) + 1e-9
        cdef double cosine = 1, one = 1 << 20
        if end.shape == SURFACE:
            cosine = max(fabs(dx * end.nx + dy * end.ny) / distance, LEAST_COSINE)
        cdef double cleared = min(distance - MARGIN_CELLS / cosine, FARTHEST_M / self.resolution)
        cdef long long column = <long long>floor(x * one), row = <long long>floor(y * one)
        cdef long long right = <long long>(dx / longer * one), up = <long long>(dy / longer * one)
        cdef Cell* cell
        for _ in range(<int>(cleared * longer / distance + 1)):
            cell, column, row = self.cell_at(column >> 20, row >> 20), column + right, row + up
            cell.misses += sign * (cell.scan != self.scan)
            cell.scan = self.scan

    def draw(self, Cloud cloud not None, pose, int sign, bint with_empty=True):
        cdef Frame frame = frame_of(pose)
        cdef double scale = 1 / self.resolution
        cdef Point sensor, point
        cdef Cell* cell
        cdef size_t i
        sensor.x, sensor.y, sensor.nx, sensor.ny = cloud.sensor_x, cloud.sensor_y, 0, 0
        with nogil:
            sensor, self.scan = placed(&frame, &sensor), self.scan + 1
            if self.scan == 0:  # the numbers come round again
                self.scan = 1
                for i in range(self.tiles.size() * TILE * TILE):
                    self.tiles[i // (TILE * TILE)].cell[i % (TILE * TILE)].scan = 0
            for i in range(cloud.point.size()):
                point = placed(&frame, &cloud.point[i])
                if (
                    point.shape == EMPTY
                    or length(point.x - sensor.x, point.y - sensor.y) > FARTHEST_M
                ):
                    continue
                cell = self.cell_at(
                    <long long>floor(scale * point.x), <long long>floor(scale * point.y)
                )
                cell.hits += sign * (cell.scan != self.scan)
                cell.scan = self.scan
            for i in range(cloud.point.size()):
                point = placed(&frame, &cloud.point[i])
                if with_empty or point.shape != EMPTY:
                    self.clear_ray(scale * sensor.x, scale * sensor.y, &point, sign)

    @property
    def extent(self):
        cdef size_t i
        columns = [self.tiles[i].column for i in range(self.tiles.size())] or [0]
        rows = [self.tiles[i].row for i in range(self.tiles.size())] or [0]
        left, bottom = min(columns), min(rows)
        return (
            left * TILE, bottom * TILE, (max(columns) + 1 - left) * TILE,
            (max(rows) + 1 - bottom) * TILE,
        )

    def render(
        self, long long left, long long bottom, long long width, long long height, int shift
    ):
        data = bytearray(b"\xff") * (width * height)
        cdef signed char* out = <signed char*>PyByteArray_AS_STRING(data)
        cdef signed char value
        cdef long long column, row
        cdef const Tile* tile
        cdef const Cell* cell
        cdef size_t i, j
        with nogil:
            for i in range(self.tiles.size()):
                tile = &self.tiles[i]
                for j in range(<size_t>(TILE * TILE)):
                    cell = &tile.cell[j]
                    if not (cell.hits or cell.misses):
                        continue
                    column = tile.column * TILE + <long long>(j % TILE) - left >> shift
                    row = tile.row * TILE + <long long>(j // TILE) - bottom >> shift
                    value = FREE
                    if MISSES_PER_HIT * cell.hits >= cell.misses:
                        value = OCCUPIED
                    if 0 <= column < width and 0 <= row < height:
                        out[row * width + column] = max(out[row * width + column], value)
        return np.frombuffer(data, np.int8).reshape(height, width)
