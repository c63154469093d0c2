"""Belief propagation on a spanning tree. It is exact there, and never sees the other edges, so
its covariances are never smaller than the true ones.

Information matrices cross to Python as 3 x 3 blocks; a point's has a 1 in the last corner.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libcpp.vector cimport vector

from loopy_sam_ros.engines.exact.field cimport Field, dim_at, variable_at
from loopy_sam_ros.engines.gaussian cimport (
    GAUSSIAN_SIZE, gaussian_size, make_message, solve_mean
)
from loopy_sam_ros.graph.blocks cimport add_scaled, copy, fill
from loopy_sam_ros.graph.growing cimport Growing
from loopy_sam_ros.graph.models cimport Linear
from loopy_sam_ros.graph.views cimport Rows, View, double_rows, int_view

cdef struct Gaussian:
    double numbers[GAUSSIAN_SIZE]


cdef inline void write_block(const double* gaussian, double* block, int dim) nogil:
    cdef int i
    fill(block, 0, 9)
    block[8] = 1
    for i in range(dim):
        copy(gaussian + dim + i * dim, block + 3 * i, dim)


@cython.final
cdef class SpanningTree:
    cdef Field field
    cdef Growing[int] branch  # by variable: its end of the edge to its parent, or -1
    cdef Growing[Gaussian] arrival  # by variable: its belief when it joined the tree
    cdef vector[Gaussian] belief

    def __init__(self, Field field not None):
        self.field = field

    cdef void message(self, int end, const double* cavity, double* out) nogil:
        cdef Linear linear
        self.field.linearization.linearize(end >> 1, &linear)
        make_message(
            &linear, end & 1, cavity, out, dim_at(self.field, end ^ 1), dim_at(self.field, end)
        )

    cdef void add_priors(self, int variable, double* belief) nogil:
        cdef int end = self.field.site[variable].newest_end
        cdef double prior[GAUSSIAN_SIZE]
        while end >= 0:
            if variable_at(self.field, end ^ 1) < 0:
                self.message(end, NULL, prior)
                add_scaled(prior, 1, belief, gaussian_size(dim_at(self.field, end)))
            end = self.field.next_end[end]

    cdef void choose_branch(self, int variable) nogil:
        """Hang a variable from the older neighbour that places it best."""
        cdef int other, end = self.field.site[variable].newest_end
        cdef int dim = self.field.graph.variable[variable].dim
        cdef double certainty, best = -INFINITY
        cdef double mean[3]
        cdef Gaussian offer
        fill(offer.numbers, 0, GAUSSIAN_SIZE)
        self.branch[variable], self.arrival[variable] = -1, offer
        while end >= 0:
            other = variable_at(self.field, end ^ 1)
            # One point cannot place a pose.
            if 0 <= other < variable and dim_at(self.field, end ^ 1) >= dim:
                self.message(end, self.arrival[other].numbers, offer.numbers)
                certainty = solve_mean(offer.numbers, mean, dim, 0)
                if certainty > best:
                    best, self.branch[variable], self.arrival[variable] = certainty, end, offer
            end = self.field.next_end[end]
        self.add_priors(variable, self.arrival[variable].numbers)

    def grow(self):
        cdef size_t variable, start = self.branch.size()
        with nogil:
            self.branch.resize(self.field.site.size())
            self.arrival.resize(self.field.site.size())
            for variable in range(start, self.field.site.size()):
                self.choose_branch(variable)

    def on_arrival(self, size_t variable):
        if variable >= self.branch.size():
            raise IndexError(f"variable {variable} is not in the tree yet")
        cdef int dim = self.field.graph.variable[variable].dim
        cdef const double* matrix = self.arrival[variable].numbers + dim
        return np.reshape([matrix[i] for i in range(dim * dim)], (dim, dim))

    def propagate(self, extra=None):
        cdef int i, variable, count = self.branch.size(), dim
        cdef Rows[double] added
        if extra is not None:
            if np.shape(extra) != (count, 3, 3):
                raise ValueError("give one 3 x 3 block for each variable")
            added = double_rows(extra, count, 9)
        blocks = np.empty((count, 3, 3))
        cdef Rows[double] out = double_rows(blocks, count, 9)
        cdef double* belief
        cdef bint has_extra = extra is not None
        with nogil:
            self.belief.resize(count)
            for variable in range(count):
                belief, dim = self.belief[variable].numbers, self.field.graph.variable[variable].dim
                fill(belief, 0, GAUSSIAN_SIZE)
                for i in range(dim if has_extra else 0):
                    copy(&added[variable][3 * i], belief + dim + i * dim, dim)
                self.add_priors(variable, belief)
            self.pass_messages()
            for variable in range(count):
                dim = self.field.graph.variable[variable].dim
                write_block(self.belief[variable].numbers, out[variable].data, dim)
        return blocks

    cdef void pass_messages(self) nogil:
        """From the leaves to the root and back. A parent is always older than its children."""
        cdef vector[Gaussian] upward
        cdef Gaussian cavity, downward
        cdef int variable, end, parent, size
        upward.resize(self.branch.size())
        for variable in range(<int>self.branch.size() - 1, -1, -1):
            end = self.branch[variable]
            if end >= 0:
                parent = variable_at(self.field, end ^ 1)
                self.message(end ^ 1, self.belief[variable].numbers, upward[variable].numbers)
                add_scaled(upward[variable].numbers, 1, self.belief[parent].numbers, GAUSSIAN_SIZE)
        for variable in range(<int>self.branch.size()):
            end = self.branch[variable]
            if end >= 0:
                cavity = self.belief[variable_at(self.field, end ^ 1)]
                add_scaled(upward[variable].numbers, -1, cavity.numbers, GAUSSIAN_SIZE)
                self.message(end, cavity.numbers, downward.numbers)
                size = gaussian_size(dim_at(self.field, end))
                add_scaled(downward.numbers, 1, self.belief[variable].numbers, size)

    def off_tree_messages(self):
        cdef vector[int] ends
        cdef int variable, end, other
        cdef size_t i
        cdef Gaussian offer
        for variable in range(<int>self.belief.size()):
            end = self.field.site[variable].newest_end
            while end >= 0:
                other = variable_at(self.field, end ^ 1)
                if 0 <= other < <int>self.belief.size():
                    if end != self.branch[variable] and end ^ 1 != self.branch[other]:
                        ends.push_back(end)
                end = self.field.next_end[end]
        receivers, blocks = np.empty(ends.size(), np.intc), np.empty((ends.size(), 3, 3))
        cdef View[int] receiver = int_view(receivers, ends.size())
        cdef Rows[double] out = double_rows(blocks, ends.size(), 9)
        with nogil:
            for i in range(ends.size()):
                receiver[i] = variable_at(self.field, ends[i])
                other = variable_at(self.field, ends[i] ^ 1)
                self.message(ends[i], self.belief[other].numbers, offer.numbers)
                write_block(offer.numbers, out[i].data, dim_at(self.field, ends[i]))
        return receivers, blocks
