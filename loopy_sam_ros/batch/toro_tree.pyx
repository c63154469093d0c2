"""TORO's spanning tree, and the sweeps that spread each constraint's error along its path.

Nodes are numbered so that a parent comes before its children. A root's parent is -1, the map.
A node's parameters say where it is from its parent, so a constraint involves only the nodes on
the path between its ends. Each takes a share of the correction in proportion to its compliance.
"""

import numpy as np

cimport cython
from libc.math cimport atan2, fabs, sqrt
from libcpp.vector cimport vector

from loopy_sam_ros.graph.blocks cimport fill
from loopy_sam_ros.graph.models cimport set3, wrap
from loopy_sam_ros.graph.quaternion cimport from_rotation_vector, normalize, product
from loopy_sam_ros.graph.views cimport Rows, View, double_rows, double_view, int_view, writable


cdef inline void rotate(const double* q, double* v) nogil:
    cdef double x = 2 * (q[1] * v[2] - q[2] * v[1])
    cdef double y = 2 * (q[2] * v[0] - q[0] * v[2])
    cdef double z = 2 * (q[0] * v[1] - q[1] * v[0])
    v[0] += q[3] * x + q[1] * z - q[2] * y
    v[1] += q[3] * y + q[2] * x - q[0] * z
    v[2] += q[3] * z + q[0] * y - q[1] * x


cdef inline void to_rotation_vector(const double* q, double* out) nogil:
    """The shorter way round."""
    cdef double sine = sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2])
    cdef double scale = 2 * atan2(sine, fabs(q[3])) / sine if sine > 0 else 2
    if q[3] < 0:
        scale = -scale
    set3(out, scale * q[0], scale * q[1], scale * q[2])


cdef inline double gain(double pull, double compliance) nogil:
    """The step for a unit of error and of compliance. It never overshoots the constraint."""
    return pull if pull * compliance < 1 else 1 / compliance


cdef void chain(const vector[int]& nodes, const double* turns, double* out) nogil:
    """The orientation of the lowest of these nodes, seen from the top of the path."""
    cdef size_t i
    out[0], out[1], out[2], out[3] = 0, 0, 0, 1
    for i in range(nodes.size()):
        product(turns + 4 * nodes[i], 1, out, out)


cdef void slerp(
    const vector[int]& nodes, double* turns, const double* compliance, double* axis, double scale
) nogil:
    """Turn each node by its share about one common axis, given in the lowest node's frame."""
    cdef double step[4]
    cdef double share
    cdef double* turn
    cdef size_t i
    for i in range(nodes.size()):
        turn, share = turns + 4 * nodes[i], scale * compliance[nodes[i]]
        set3(step, share * axis[0], share * axis[1], share * axis[2])
        from_rotation_vector(step, step)
        product(turn, 1, step, turn)
        rotate(turn, axis)


@cython.final
cdef class Tree:
    cdef View[int] parent, first, second
    cdef tuple arrays  # keeps those views valid
    cdef vector[int] up, down  # one path, from each end to just below the top

    def __init__(self, parent, first, second):
        parents, ends = np.asarray(parent), np.stack([first, second])
        if ((parents < -1) | (parents >= np.arange(len(parents)))).any():
            raise ValueError("a parent must come before its children")
        if ((ends < 0) | (ends >= len(parents))).any():
            raise IndexError("a constraint names a node that is not in the tree")
        self.arrays = parents, ends
        self.parent = int_view(parents, len(parents))
        self.first, self.second = int_view(ends[0], len(first)), int_view(ends[1], len(first))

    cdef void find_path(self, int constraint) nogil:
        cdef int a = self.first[constraint], b = self.second[constraint]
        self.up.clear()
        self.down.clear()
        while a != b:
            if a > b:
                self.up.push_back(a)
                a = self.parent[a]
            else:
                self.down.push_back(b)
                b = self.parent[b]

    cdef void along_path(self, const double* parameters, int dim, double up, double* out) nogil:
        """Sum the parameters on the path; those on the first end's side count `up` times."""
        cdef size_t i
        cdef int k
        fill(out, 0, dim)
        for k in range(dim):
            for i in range(self.up.size()):
                out[k] += up * parameters[dim * self.up[i] + k]
            for i in range(self.down.size()):
                out[k] += parameters[dim * self.down[i] + k]

    cdef void spread(
        self, double* parameters, int dim, const double* compliance, const double* force
    ) nogil:
        cdef size_t i
        cdef int k
        for k in range(dim):
            for i in range(self.up.size()):
                parameters[dim * self.up[i] + k] -= compliance[self.up[i]] * force[k]
            for i in range(self.down.size()):
                parameters[dim * self.down[i] + k] += compliance[self.down[i]] * force[k]

    def loads(self, weights):
        cdef View[double] weight = double_view(weights, self.first.count)
        totals = np.zeros(self.parent.count)
        cdef View[double] total = double_view(totals, self.parent.count)
        cdef int constraint
        cdef size_t i
        with nogil:
            for constraint in range(<int>self.first.count):
                self.find_path(constraint)
                for i in range(self.up.size()):
                    total[self.up[i]] += weight[constraint]
                for i in range(self.down.size()):
                    total[self.down[i]] += weight[constraint]
        return totals

    def path_sums(self, by_node):
        cdef View[double] terms = double_view(by_node, self.parent.count)
        sums = np.empty(self.first.count)
        cdef View[double] out = double_view(sums, self.first.count)
        cdef int constraint
        with nogil:
            for constraint in range(<int>self.first.count):
                self.find_path(constraint)
                self.along_path(terms.data, 1, 1, &out[constraint])
        return sums

    def sweep_angles(self, turns, compliance, measured, pulls, order):
        cdef Rows[double] turn = double_rows(writable(turns), self.parent.count, 1)
        cdef View[double] yields = double_view(compliance, self.parent.count)
        cdef Rows[double] target = double_rows(measured, self.first.count, 1)
        cdef View[double] pull = double_view(pulls, self.first.count)
        cdef View[int] visit = int_view(order, len(order))
        cdef int i, constraint
        cdef double angle, give, force
        with nogil:
            for i in range(<int>visit.count):
                constraint = visit[i]
                self.find_path(constraint)
                self.along_path(turn.data, 1, -1, &angle)
                self.along_path(yields.data, 1, 1, &give)
                force = gain(pull[constraint], give) * wrap(target[constraint][0] - angle)
                self.spread(turn.data, 1, yields.data, &force)

    def sweep_rotations(self, turns, compliance, measured, pulls, order):
        cdef Rows[double] turn = double_rows(writable(turns), self.parent.count, 4)
        cdef View[double] yields = double_view(compliance, self.parent.count)
        cdef Rows[double] target = double_rows(measured, self.first.count, 4)
        cdef View[double] pull = double_view(pulls, self.first.count)
        cdef View[int] visit = int_view(order, len(order))
        cdef int i, constraint
        cdef double give, scale
        cdef double error[4]
        cdef double reached[4]
        cdef double at_first[3]
        cdef double at_second[3]
        with nogil:
            for i in range(<int>visit.count):
                constraint = visit[i]
                self.find_path(constraint)
                chain(self.up, turn.data, error)
                chain(self.down, turn.data, reached)
                product(error, 1, target[constraint].data, error)
                product(reached, -1, error, error)
                to_rotation_vector(error, at_second)
                set3(at_first, at_second[0], at_second[1], at_second[2])
                rotate(target[constraint].data, at_first)
                self.along_path(yields.data, 1, 1, &give)
                scale = gain(pull[constraint], give)
                slerp(self.up, turn.data, yields.data, at_first, -scale)
                slerp(self.down, turn.data, yields.data, at_second, scale)
            for i in range(<int>turn.count):
                normalize(turn[i].data, turn[i].data)

    def sweep_shifts(self, shifts, compliance, measured, axes, pulls, order):
        cdef int i, k, axis, constraint, dim = shifts.shape[1]
        if dim > 3:
            raise ValueError("a shift has at most three coordinates")
        cdef Rows[double] shift = double_rows(writable(shifts), self.parent.count, dim)
        cdef View[double] yields = double_view(compliance, self.parent.count)
        cdef Rows[double] target = double_rows(measured, self.first.count, dim)
        cdef Rows[double] frames = double_rows(axes, self.first.count, dim * dim)
        cdef Rows[double] pull = double_rows(pulls, self.first.count, dim)
        cdef View[int] visit = int_view(order, len(order))
        cdef View[double] frame
        cdef double give, error
        cdef double reached[3]
        cdef double force[3]
        with nogil:
            for i in range(<int>visit.count):
                constraint = visit[i]
                self.find_path(constraint)
                self.along_path(shift.data, dim, -1, reached)
                self.along_path(yields.data, 1, 1, &give)
                fill(force, 0, dim)
                frame = frames[constraint]
                for axis in range(dim):
                    error = 0
                    for k in range(dim):
                        error += frame[k * dim + axis] * (target[constraint][k] - reached[k])
                    error *= gain(pull[constraint][axis], give)
                    for k in range(dim):
                        force[k] += frame[k * dim + axis] * error
                self.spread(shift.data, dim, yields.data, force)

    def add_down(self, parameters):
        totals = np.array(parameters)
        cdef Rows[double] total = double_rows(totals, self.parent.count, totals.shape[1])
        cdef int node, k
        with nogil:
            for node in range(<int>total.count):
                if self.parent[node] >= 0:
                    for k in range(<int>total.width):
                        total[node][k] += total[self.parent[node]][k]
        return totals

    def multiply_down(self, turns):
        totals = np.array(turns)
        cdef Rows[double] turn = double_rows(turns, self.parent.count, 4)
        cdef Rows[double] total = double_rows(totals, self.parent.count, 4)
        cdef int node
        with nogil:
            for node in range(<int>total.count):
                if self.parent[node] >= 0:
                    product(total[self.parent[node]].data, 1, turn[node].data, total[node].data)
        return totals
