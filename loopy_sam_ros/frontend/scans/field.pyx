"""Finds the best pose of some points in a raster, by branch and bound over a wide window."""

import numpy as np

cimport cython
from libc.math cimport ceil, cos, fabs, floor, remainder, sin
from libcpp.algorithm cimport sort
from libcpp.vector cimport vector

from loopy_sam_ros.frontend.scans.cloud cimport Frame, frame_of, length
from loopy_sam_ros.graph.views cimport Rows, double_rows, int_rows

cdef enum:
    LEVELS = 7
    PAD = 64  # the side of a square of the top level

# What a point scores on a surface, beside one, and in space that is known to be free.
cdef enum:
    ON = 8
    BESIDE = 6
    CLASH = -12

cdef double TAU = 6.283185307179586

cdef struct Node:
    int bound
    int turn
    int column
    int row

cdef struct Search:
    vector[vector[int]] cells  # by turn: each point's column and row
    int reach  # in cells, each way
    int least
    Node best
    long long work  # points that may still be looked up
    # No leaf this near to another one counts.
    Node other
    int other_cells
    int other_turns
    int full_turn


cdef bint is_better(const Node& a, const Node& b) nogil:
    return a.bound > b.bound


@cython.final
cdef class Field:
    cdef vector[vector[signed char]] level  # the highest score within a square of 2 ** level
    cdef int width, height
    cdef double left, bottom
    cdef readonly double resolution

    def __init__(self, occupancy, corner, double resolution):
        cells = np.ascontiguousarray(occupancy, np.intc)
        cdef int row, column, rows = cells.shape[0], columns = cells.shape[1], dx, dy, value
        cdef Rows[int] cell = int_rows(cells, rows, columns)
        cdef signed char* score
        self.width, self.height, self.resolution = columns + PAD + 2, rows + PAD + 2, resolution
        self.left, self.bottom = corner[0] - PAD * resolution, corner[1] - PAD * resolution
        self.level.resize(1)
        self.level[0].resize(self.width * self.height, 0)
        with nogil:
            score = &self.level[0][PAD * self.width + PAD]
            for row in range(rows):
                for column in range(columns):
                    score[row * self.width + column] = <int>CLASH if cell[row][column] == 0 else 0
            for row in range(rows):
                for column in range(columns):
                    if cell[row][column] <= 0:
                        continue
                    for dy in range(row - 2, row + 3):
                        for dx in range(column - 2, column + 3):
                            value = max(abs(dy - row), abs(dx - column))
                            value = <int>ON if value == 0 else <int>BESIDE if value == 1 else 0
                            score[dy * self.width + dx] = max(score[dy * self.width + dx], value)

    cdef void add_level(self) nogil:
        cdef size_t i, half = 1 << self.level.size() - 1, size = self.level[0].size()
        self.level.resize(self.level.size() + 1)
        self.level[self.level.size() - 1] = self.level[self.level.size() - 2]
        cdef signed char* score = self.level.back().data()
        # Past a row's end lies the next one's padding, which is as unknown as the outside is.
        for i in range(size - half):
            score[i] = max(score[i], score[i + half])
        half *= self.width
        for i in range(size):
            score[i] = max(score[i], score[i + half] if i + half < size else 0)

    cdef inline int at(self, const signed char* score, int column, int row) nogil:
        if 0 <= column < self.width and 0 <= row < self.height:
            return score[row * self.width + column]
        return 0

    cdef Node node(self, Search* search, int level, int turn, int column, int row) nogil:
        cdef const signed char* score = self.level[level].data()
        cdef const int* cell = search.cells[turn].data()
        cdef size_t i, count = search.cells[turn].size() // 2
        cdef Node node
        node.bound, node.turn, node.column, node.row = 0, turn, column, row
        for i in range(count):
            node.bound += self.at(score, cell[2 * i] + column, cell[2 * i + 1] + row)
        search.work -= count
        return node

    cdef void descend(self, Search* search, vector[Node]* nodes, int level) nogil:
        cdef vector[Node] children
        cdef Node* node
        cdef size_t i
        cdef int part, column, row, half = 1 << level >> 1
        sort(nodes.begin(), nodes.end(), is_better)
        for i in range(nodes.size()):
            node = &nodes[0][i]
            if node.bound <= search.least or search.work < 0:
                return
            if level:
                children.clear()
                for part in range(4):
                    column, row = node.column + half * (part & 1), node.row + half * (part >> 1)
                    if max(column, row) <= search.reach:
                        children.push_back(self.node(search, level - 1, node.turn, column, row))
                self.descend(search, &children, level - 1)
            elif (
                length(node.column - search.other.column, node.row - search.other.row)
                > search.other_cells
                or fabs(remainder(node.turn - search.other.turn, search.full_turn))
                > search.other_turns
            ):
                search.best, search.least = node[0], node.bound

    def search(
        self, points, centre, double reach, double turn, double least, double lead, double apart,
        long long work
    ):
        cdef size_t i, count = len(points)
        cdef Rows[double] point = double_rows(points, count, 2)
        cdef Frame frame = frame_of(centre)
        cdef double radius = max(np.percentile(np.hypot(*points.T), 80), 10 * self.resolution)
        cdef double yaw, c, s, step = TAU / ceil(TAU * radius / self.resolution / 1.5)
        cdef int level = 0, column, row, number, turns = <int>ceil(min(turn, TAU / 2) / step)
        cdef vector[Node] tops
        cdef Search search
        cdef Node best
        search.reach, search.work = <int>ceil(reach / self.resolution), work
        search.least, search.best.bound = <int>(least * <int>ON), 0
        search.other, search.other_cells, search.other_turns = search.best, -1, -1
        search.full_turn = <int>(TAU / step + 0.5)
        with nogil:
            while level < LEVELS - 1 and 1 << level < search.reach:
                level += 1
            while <int>self.level.size() <= level:
                self.add_level()
            search.cells.resize(2 * turns + 1)
            for number in range(2 * turns + 1):
                yaw = frame.yaw + (number - turns) * step
                c, s = cos(yaw), sin(yaw)
                for i in range(count):
                    search.cells[number].push_back(<int>floor(
                        (frame.x + c * point[i][0] - s * point[i][1] - self.left) / self.resolution
                    ))
                    search.cells[number].push_back(<int>floor(
                        (frame.y + s * point[i][0] + c * point[i][1] - self.bottom) / self.resolution
                    ))
                for row in range((2 * search.reach >> level) + 1):
                    for column in range((2 * search.reach >> level) + 1):
                        tops.push_back(self.node(
                            &search, level, number, (column << level) - search.reach,
                            (row << level) - search.reach,
                        ))
            self.descend(&search, &tops, level)
            best = search.other = search.best
            if best.bound:
                search.least, search.best.bound = <int>(best.bound * (1 - lead)), 0
                search.other_cells = <int>(apart / self.resolution)
                search.other_turns = <int>(apart / radius / step)
                self.descend(&search, &tops, level)
        if not best.bound:
            return None
        pose = (
            frame.x + best.column * self.resolution, frame.y + best.row * self.resolution,
            frame.yaw + (best.turn - turns) * step,
        )
        return pose, best.bound / <double><int>ON, search.best.bound == 0 and search.work >= 0

    def judge(self, points):
        cdef size_t i, count = len(points), fits = 0, clashes = 0
        cdef Rows[double] point = double_rows(points, count, 2)
        cdef int score
        for i in range(count):
            score = self.at(
                self.level[0].data(), <int>floor((point[i][0] - self.left) / self.resolution),
                <int>floor((point[i][1] - self.bottom) / self.resolution),
            )
            fits, clashes = fits + (score > 0), clashes + (score < 0)
        return fits, clashes
