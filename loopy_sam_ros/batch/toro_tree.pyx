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
    cdef const int[::1] parent, first, second
    cdef vector[int] up, down  # one path, from each end to just below the top

    def __init__(self, const int[::1] parent, const int[::1] first, const int[::1] second):
        parents, ends = np.asarray(parent), np.stack([first, second])
        if ((parents < -1) | (parents >= np.arange(len(parents)))).any():
            raise ValueError("a parent must come before its children")
        if ((ends < 0) | (ends >= len(parents))).any():
            raise IndexError("a constraint names a node that is not in the tree")
        self.parent, self.first, self.second = parent, first, second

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

    def loads(self, const double[::1] weights):
        totals = np.zeros(self.parent.shape[0])
        cdef double[::1] total = totals
        cdef int constraint
        cdef size_t i
        with nogil:
            for constraint in range(self.first.shape[0]):
                self.find_path(constraint)
                for i in range(self.up.size()):
                    total[self.up[i]] += weights[constraint]
                for i in range(self.down.size()):
                    total[self.down[i]] += weights[constraint]
        return totals

    def path_sums(self, const double[::1] by_node):
        sums = np.empty(self.first.shape[0])
        cdef double[::1] out = sums
        cdef int constraint
        with nogil:
            for constraint in range(self.first.shape[0]):
                self.find_path(constraint)
                self.along_path(&by_node[0], 1, 1, &out[constraint])
        return sums

    def sweep_angles(
        self,
        double[:, ::1] turns,
        const double[::1] compliance,
        const double[:, ::1] measured,
        const double[::1] pulls,
        const int[::1] order,
    ):
        cdef int i, constraint
        cdef double angle, give, force
        with nogil:
            for i in range(order.shape[0]):
                constraint = order[i]
                self.find_path(constraint)
                self.along_path(&turns[0, 0], 1, -1, &angle)
                self.along_path(&compliance[0], 1, 1, &give)
                force = gain(pulls[constraint], give) * wrap(measured[constraint, 0] - angle)
                self.spread(&turns[0, 0], 1, &compliance[0], &force)

    def sweep_rotations(
        self,
        double[:, ::1] turns,
        const double[::1] compliance,
        const double[:, ::1] measured,
        const double[::1] pulls,
        const int[::1] order,
    ):
        cdef int i, constraint
        cdef double give, scale
        cdef double error[4]
        cdef double reached[4]
        cdef double at_first[3]
        cdef double at_second[3]
        with nogil:
            for i in range(order.shape[0]):
                constraint = order[i]
                self.find_path(constraint)
                chain(self.up, &turns[0, 0], error)
                chain(self.down, &turns[0, 0], reached)
                product(error, 1, &measured[constraint, 0], error)
                product(reached, -1, error, error)
                to_rotation_vector(error, at_second)
                set3(at_first, at_second[0], at_second[1], at_second[2])
                rotate(&measured[constraint, 0], at_first)
                self.along_path(&compliance[0], 1, 1, &give)
                scale = gain(pulls[constraint], give)
                slerp(self.up, &turns[0, 0], &compliance[0], at_first, -scale)
                slerp(self.down, &turns[0, 0], &compliance[0], at_second, scale)
            for i in range(turns.shape[0]):
                normalize(&turns[i, 0], &turns[i, 0])

    def sweep_shifts(
        self,
        double[:, ::1] shifts,
        const double[::1] compliance,
        const double[:, ::1] measured,
        const double[:, :, ::1] axes,
        const double[:, ::1] pulls,
        const int[::1] order,
    ):
        cdef int i, k, axis, constraint, dim = shifts.shape[1]
        cdef double give, error
        cdef double reached[3]
        cdef double force[3]
        with nogil:
            for i in range(order.shape[0]):
                constraint = order[i]
                self.find_path(constraint)
                self.along_path(&shifts[0, 0], dim, -1, reached)
                self.along_path(&compliance[0], 1, 1, &give)
                fill(force, 0, dim)
                for axis in range(dim):
                    error = 0
                    for k in range(dim):
                        error += axes[constraint, k, axis] * (measured[constraint, k] - reached[k])
                    error *= gain(pulls[constraint, axis], give)
                    for k in range(dim):
                        force[k] += axes[constraint, k, axis] * error
                self.spread(&shifts[0, 0], dim, &compliance[0], force)

    def add_down(self, const double[:, ::1] parameters):
        totals = np.array(parameters)
        cdef double[:, ::1] total = totals
        cdef int node, k
        with nogil:
            for node in range(total.shape[0]):
                if self.parent[node] >= 0:
                    for k in range(total.shape[1]):
                        total[node, k] += total[self.parent[node], k]
        return totals

    def multiply_down(self, const double[:, ::1] turns):
        totals = np.array(turns)
        cdef double[:, ::1] total = totals
        cdef int node
        with nogil:
            for node in range(total.shape[0]):
                if self.parent[node] >= 0:
                    product(&total[self.parent[node], 0], 1, &turns[node, 0], &total[node, 0])
        return totals
