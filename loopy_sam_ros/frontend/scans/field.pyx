"""Finds the best pose of a cloud in a raster, by branch and bound over a wide window."""

import numpy as np

cimport cython
from libc.math cimport ceil, fabs, floor, remainder
from libc.string cimport memcpy
from libcpp.algorithm cimport sort
from libcpp.vector cimport vector

from loopy_sam_ros.frontend.scans.cloud cimport (
    LOOSE, POST, Cloud, Frame, Point, frame_at, frame_of, length, placed
)
from loopy_sam_ros.graph.views cimport Rows, double_rows, int_rows

cdef enum:
    LEVELS = 7
    FACINGS = 4  # each has a plane of its own, since the back of a wall is no match for its front
    PAD = 64  # the side of a square of the top level

# What a point scores on a surface, beside one, and in space that is known to be free.
cdef enum:
    ON = 8
    BESIDE = 6
    CLASH = -12

cdef double LEAST_FACING = 0.38  # a cosine: a surface also counts in the planes next to its own
cdef double TAU = 6.283185307179586

cdef struct Node:
    int bound
    int turn
    int column
    int row

cdef struct Search:
    vector[vector[int]] cells  # by turn: each point's column, row and plane's start
    Rows[double] free  # places that the cloud's beams have passed through
    Frame centre
    double step  # between turns
    int turns  # each way
    int reach  # in cells, each way
    int least
    Node best
    long long work  # points that may still be looked up
    # No leaf this near to another one counts.
    Node other
    int other_cells
    int other_turns
    int full_turn


cdef inline int facing_of(const Point* point) nogil:
    if fabs(point.nx) > fabs(point.ny):
        return 0 if point.nx > 0 else 2
    return 1 if point.ny > 0 else 3


cdef inline bint faces(const Point* point, int facing) nogil:
    cdef double cosine = (point.ny if facing & 1 else point.nx) * (-1 if facing & 2 else 1)
    return point.shape == POST or cosine > LEAST_FACING


cdef bint is_better(const Node& a, const Node& b) nogil:
    return a.bound > b.bound


@cython.final
cdef class Field:
    cdef vector[vector[signed char]] level  # the highest score within a square of 2 ** level
    cdef vector[signed char] is_occupied
    cdef int width, height, plane
    cdef double left, bottom
    cdef readonly double resolution

    def __init__(self, occupancy, corner, double resolution, scans):
        cells = np.ascontiguousarray(occupancy, np.intc)
        cdef int row, column, facing, rows = cells.shape[0], columns = cells.shape[1]
        cdef Rows[int] cell = int_rows(cells, rows, columns)
        cdef Cloud cloud
        cdef Frame frame
        cdef Point point
        cdef size_t i
        self.width, self.height, self.resolution = columns + PAD + 2, rows + PAD + 2, resolution
        self.left, self.bottom = corner[0] - PAD * resolution, corner[1] - PAD * resolution
        self.plane = self.width * self.height
        self.is_occupied.resize(self.plane, 0)
        self.level.resize(1)
        self.level[0].resize(FACINGS * self.plane, 0)
        for row in range(rows):
            for column in range(columns):
                if cell[row][column] == 0:
                    self.level[0][(row + PAD) * self.width + column + PAD] = CLASH
        for row in range(rows):
            for column in range(columns):
                if cell[row][column] > 0:
                    self.is_occupied[(row + PAD) * self.width + column + PAD] = True
                    self.raise_around(column + PAD, row + PAD, 0, 2, 0)
        for facing in range(1, <int>FACINGS):
            memcpy(&self.level[0][facing * self.plane], self.level[0].data(), self.plane)
        for cloud, pose in scans:
            frame = frame_of(pose)
            for i in range(cloud.point.size()):
                point = placed(&frame, &cloud.point[i])
                column, row = self.column_of(&point), self.row_of(&point)
                if not (point.shape <= LOOSE and PAD <= row < rows + PAD):
                    continue
                if not PAD <= column < columns + PAD:
                    continue
                for facing in range(<int>FACINGS * (cell[row - PAD][column - PAD] > 0)):
                    if faces(&point, facing):
                        self.raise_around(column, row, facing, 1, BESIDE)
                        self.raise_around(column, row, facing, 0, ON)

    cdef inline int column_of(self, const Point* point) nogil:
        return <int>floor((point.x - self.left) / self.resolution)

    cdef inline int row_of(self, const Point* point) nogil:
        return <int>floor((point.y - self.bottom) / self.resolution)

    cdef void raise_around(self, int column, int row, int facing, int reach, int value) nogil:
        cdef signed char* score = &self.level[0][facing * self.plane]
        cdef int x, y
        for y in range(row - reach, row + reach + 1):
            for x in range(column - reach, column + reach + 1):
                score[y * self.width + x] = max(score[y * self.width + x], value)

    cdef void add_level(self) nogil:
        cdef size_t i, half = 1 << self.level.size() - 1, size = self.level[0].size()
        self.level.resize(self.level.size() + 1)
        self.level[self.level.size() - 1] = self.level[self.level.size() - 2]
        cdef signed char* score = self.level.back().data()
        # Past a row's or a plane's end lies the next one's padding, unknown as the outside is.
        for i in range(size - half):
            score[i] = max(score[i], score[i + half])
        half *= self.width
        for i in range(size - half):
            score[i] = max(score[i], score[i + half])
        for i in range(size - half, size):
            score[i] = max(score[i], 0)

    cdef inline int at(self, const signed char* score, int column, int row) nogil:
        if 0 <= column < self.width and 0 <= row < self.height:
            return score[row * self.width + column]
        return 0

    cdef Node node(self, Search* search, int level, int turn, int column, int row) nogil:
        cdef const signed char* score = self.level[level].data()
        cdef const int* cell = search.cells[turn].data()
        cdef size_t count = search.cells[turn].size() // 3
        cdef Node node
        node.bound, node.turn, node.column, node.row = 0, turn, column, row
        for _ in range(count):
            node.bound += self.at(score + cell[2], cell[0] + column, cell[1] + row)
            cell += 3
        search.work -= count
        return node

    cdef int passed_through(self, Rows[double] free, const Frame* frame) nogil:
        """How many of these places lie on surfaces."""
        cdef Point point
        cdef size_t i
        cdef int count = 0
        point.nx = point.ny = 0
        for i in range(free.count):
            point.x, point.y = free[i][0], free[i][1]
            point = placed(frame, &point)
            count += self.at(self.is_occupied.data(), self.column_of(&point), self.row_of(&point))
        return count

    cdef Frame pose_of(self, const Search* search, const Node* leaf) nogil:
        return frame_at(
            search.centre.x + leaf.column * self.resolution,
            search.centre.y + leaf.row * self.resolution,
            search.centre.yaw + (leaf.turn - search.turns) * search.step,
        )

    cdef void try_leaf(self, Search* search, Node leaf) nogil:
        cdef Frame frame = self.pose_of(search, &leaf)
        leaf.bound += CLASH * self.passed_through(search.free, &frame)
        search.work -= 4 * search.free.count
        if leaf.bound > search.least:
            search.best, search.least = leaf, leaf.bound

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
                self.try_leaf(search, node[0])

    def search(
        self, Cloud cloud not None, free, centre, double reach, double turn, double least,
        double lead, double apart, long long work
    ):
        cdef size_t i
        cdef Frame turned, frame = frame_of(centre)
        cdef Point point
        ranges = np.sort(np.hypot(*cloud.returns.T))
        cdef double radius = max(ranges[4 * len(ranges) // 5], 10 * self.resolution)
        cdef double step = TAU / ceil(TAU * radius / self.resolution / 1.5)
        cdef int level = 0, column, row, number, turns = <int>ceil(min(turn, TAU / 2) / step)
        cdef vector[Node] tops
        cdef Search search
        cdef Node best
        search.reach, search.work = <int>ceil(reach / self.resolution), work
        search.least, search.best.bound = <int>(least * <int>ON), 0
        search.other, search.other_cells, search.other_turns = search.best, -1, -1
        search.free, search.centre = double_rows(free, len(free), 2), frame
        search.step, search.turns = step, turns
        search.full_turn = <int>(TAU / step + 0.5)
        with nogil:
            while level < LEVELS - 1 and 1 << level < search.reach:
                level += 1
            while <int>self.level.size() <= level:
                self.add_level()
            search.cells.resize(2 * turns + 1)
            for number in range(2 * turns + 1):
                turned = frame_at(frame.x, frame.y, frame.yaw + (number - turns) * step)
                for i in range(cloud.point.size()):
                    point = placed(&turned, &cloud.point[i])
                    search.cells[number].push_back(self.column_of(&point))
                    search.cells[number].push_back(self.row_of(&point))
                    search.cells[number].push_back(facing_of(&point) * self.plane)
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
        frame, is_unique = self.pose_of(&search, &best), search.best.bound == 0 and search.work >= 0
        return (frame.x, frame.y, frame.yaw), best.bound / <double><int>ON, is_unique

    def judge(self, Cloud cloud not None, pose):
        cdef size_t i, fits = 0, clashes = 0
        cdef Frame frame = frame_of(pose)
        cdef Point point
        cdef int score
        for i in range(cloud.point.size()):
            point = placed(&frame, &cloud.point[i])
            score = self.at(
                &self.level[0][facing_of(&point) * self.plane], self.column_of(&point),
                self.row_of(&point),
            )
            fits, clashes = fits + (score > 0), clashes + (score < 0)
        return fits, clashes
