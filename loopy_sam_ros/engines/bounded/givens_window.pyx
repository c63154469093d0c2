"""The window as a square-root factor R, updated by Givens rotations.

Points are eliminated first, then the poses from the newest to the oldest. So a sighting fills in
no other point's row, and holding the oldest pose only drops R's last columns.
"""

cimport cython
from libc.string cimport memmove
from libcpp.vector cimport vector

from loopy_sam_ros.engines.bounded.window cimport DEPTH, Window
from loopy_sam_ros.graph.blocks cimport copy, dot, fill, rotate_into
from loopy_sam_ros.graph.models cimport Linear

cdef enum:
    POSES = 2  # a row holds its point's columns, the poses' columns and the right-hand side
    RHS = POSES + 3 * DEPTH
    WIDTH = RHS + 1

cdef struct PointRows:
    double row[2][WIDTH]


cdef inline void shift_poses(double* row, const double* oldest_step) nogil:
    """Hold the oldest pose, and make room for a new one."""
    row[RHS] -= dot(row + RHS - 3, oldest_step, 3)
    memmove(row + POSES + 3, row + POSES, 3 * (DEPTH - 1) * sizeof(double))
    fill(row + POSES, 0, 3)


@cython.final
cdef class GivensWindow(Window):
    cdef vector[PointRows] point
    cdef double pose_row[3 * DEPTH][WIDTH]
    cdef long long rotations, poses_held, rows_solved

    cdef void clear(self) nogil:
        Window.clear(self)
        self.point.clear()
        fill(self.pose_row[0], 0, 3 * DEPTH * WIDTH)

    cdef void add_pose(self, const Linear* motion) nogil:
        cdef const double* oldest = self.pose_step[DEPTH - 1]
        cdef double incoming[WIDTH]
        cdef size_t slot
        cdef int i
        for slot in range(self.point.size()):
            for i in range(2):
                shift_poses(self.point[slot].row[i], oldest)
        for i in range(3 * DEPTH - 1, 2, -1):
            copy(self.pose_row[i - 3], self.pose_row[i], WIDTH)
            shift_poses(self.pose_row[i], oldest)
        fill(self.pose_row[0], 0, 3 * WIDTH)
        self.poses_held += self.depth == DEPTH
        Window.add_pose(self, motion)
        for i in range(3):
            fill(incoming, 0, WIDTH)
            copy(motion.second + 3 * i, incoming + POSES, 3)
            copy(motion.first + 3 * i, incoming + POSES + 3, 3 if self.depth > 1 else 0)
            incoming[RHS] = -motion.residual[i]
            self.rotate_into_poses(incoming)

    cdef void add_point(self, int slot) nogil:
        Window.add_point(self, slot)
        self.point.resize(self.point_step.size() // 2)
        fill(self.point[slot].row[0], 0, 2 * WIDTH)

    cdef void add_sighting(self, int slot, const Linear* sighting) nogil:
        self.add_rows(slot, sighting, 3)

    cdef void add_prior(self, int slot, const Linear* prior) nogil:
        self.add_rows(slot, prior, 0)

    cdef void add_rows(self, int slot, const Linear* linear, int pose_columns) nogil:
        cdef double incoming[WIDTH]
        cdef int i, j
        for i in range(2):
            fill(incoming, 0, WIDTH)
            copy(linear.second + 2 * i, incoming, 2)
            copy(linear.first + 3 * i, incoming + POSES, pose_columns)
            incoming[RHS] = -linear.residual[i]
            for j in range(2):
                self.rotations += rotate_into(self.point[slot].row[j] + j, incoming + j, WIDTH - j)
            self.rotate_into_poses(incoming)

    cdef void rotate_into_poses(self, double* incoming) nogil:
        cdef int at
        for at in range(POSES, POSES + 3 * self.depth):
            self.rotations += rotate_into(self.pose_row[at - POSES] + at, incoming + at, WIDTH - at)

    cdef void solve(self) nogil:
        cdef double x[RHS]
        cdef const double* row
        cdef size_t slot
        cdef int at
        fill(x, 0, RHS)
        for at in range(POSES + 3 * self.depth - 1, POSES - 1, -1):
            row = self.pose_row[at - POSES]
            x[at] = (row[RHS] - dot(row + at + 1, x + at + 1, RHS - at - 1)) / row[at]
        copy(x + POSES, self.pose_step[0], 3 * DEPTH)
        for slot in range(self.point.size()):
            for at in range(1, -1, -1):
                row = self.point[slot].row[at]
                x[at] = row[RHS] - dot(row + at + 1, x + at + 1, RHS - at - 1)
                x[at] = x[at] / row[at] if row[at] != 0 else 0
            copy(x, &self.point_step[2 * slot], 2)
        self.rows_solved += self.depth + self.point.size()

    def statistics(self):
        return {
            "rotations": self.rotations, "downdates": self.poses_held,
            "rows_swept": self.rows_solved,
        }
