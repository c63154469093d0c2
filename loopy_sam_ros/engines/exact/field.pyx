"""The graph as a pairwise Markov random field: who neighbours whom, the messages, the beliefs.

Messages and beliefs are over each variable's step from its linearization point. A unary factor
is a message that never changes.
"""

import numpy as np

from libcpp.vector cimport vector

from loopy_sam_ros.engines.gaussian cimport (
    WIDEST_GAUSSIAN, add_potential, gaussian_size, make_message, set_mean
)
from loopy_sam_ros.graph.blocks cimport add_scaled, copy, fill
from loopy_sam_ros.graph.buffers cimport doubles
from loopy_sam_ros.graph.models cimport Linear


cdef void link(Field field, int end, const double* jacobian, const Linear* linear) nogil:
    cdef Site* site = &field.site[variable_at(field, end)]
    cdef int i, dim = dim_at(field, end)
    cdef double potential[WIDEST_GAUSSIAN]
    field.next_end[end], site.newest_end = site.newest_end, end
    field.messages.resize(field.messages.size() + gaussian_size(dim), 0)
    fill(potential, 0, gaussian_size(dim))
    add_potential(jacobian, linear.residual, potential, linear.rows, dim)
    for i in range(2):
        site.stiffness = max(site.stiffness, potential[dim + i * dim + i])


cdef class Field:
    def __init__(self, GraphStore graph not None):
        self.graph = graph
        self.linearization = Linearization(graph)

    cdef void extend(self) nogil:
        """Take in the graph's new variables and factors, with empty messages."""
        cdef Site blank
        cdef Linear linear
        cdef size_t factor
        fill(blank.belief, 0, WIDEST_GAUSSIAN)
        blank.stiffness, blank.newest_end = 0, -1
        self.linearization.extend()
        self.site.resize(self.graph.variable.size(), blank)
        self.next_end.resize(2 * self.graph.factor.size(), -1)
        for factor in range(<size_t>factor_count(self), self.graph.factor.size()):
            self.message_at.push_back(self.messages.size())
            if not self.graph.factor[factor].active:
                continue
            self.linearization.linearize(factor, &linear)
            link(self, 2 * factor, linear.first, &linear)
            if self.graph.factor[factor].second >= 0:
                link(self, 2 * factor + 1, linear.second, &linear)

    cdef void forget_before(self, int factor) nogil:
        cdef Py_ssize_t cut = self.message_at[factor - self.first_live]
        cdef size_t i
        self.messages.drop_front(cut)
        self.message_at.drop_front(factor - self.first_live)
        for i in range(self.message_at.size()):
            self.message_at[i] = self.message_at[i] - cut
        self.first_live = factor

    cdef void unlink_removed(self, int variable) nogil:
        cdef int* end = &self.site[variable].newest_end
        cdef bint has_forgotten = False
        while end[0] >= 0:
            if self.graph.factor[end[0] >> 1].active:
                has_forgotten |= not is_live(self, end[0])
                end = &self.next_end[end[0]]
            else:
                end[0] = self.next_end[end[0]]
        if has_forgotten:
            self.recall_belief(variable)
        else:
            self.sum_belief(variable)

    cdef void recall_belief(self, int variable) nogil:
        """Sum a belief about its present mean, with stand-ins for its forgotten messages."""
        cdef double* belief = self.site[variable].belief
        cdef int sender, end = self.site[variable].newest_end
        cdef int dim = self.graph.variable[variable].dim
        cdef double message[WIDEST_GAUSSIAN]
        cdef Linear linear
        fill(belief, 0, WIDEST_GAUSSIAN)
        while end >= 0:
            if is_live(self, end):
                copy(message_to(self, end), message, gaussian_size(dim))
            else:
                sender = max(variable_at(self, end ^ 1), 0)
                self.linearization.linearize(end >> 1, &linear)
                make_message(
                    &linear, end & 1, self.site[sender].belief, message, dim_at(self, end ^ 1), dim
                )
            add_scaled(message, 1, belief, gaussian_size(dim))
            end = self.next_end[end]
        set_mean(belief, mean_of(self, variable), dim)

    cdef void sum_belief(self, int variable) nogil:
        """Shed the belief's rounding error, unless some of its messages are forgotten."""
        cdef Site* site = &self.site[variable]
        cdef int end = site.newest_end, size = gaussian_size(self.graph.variable[variable].dim)
        cdef double total[WIDEST_GAUSSIAN]
        fill(total, 0, size)
        while is_live(self, end):
            add_scaled(message_to(self, end), 1, total, size)
            end = self.next_end[end]
        if end < 0:
            copy(total, site.belief, size)

    cdef int check_variable(self, int variable) except -1:
        if <size_t>variable >= self.site.size():
            raise IndexError(f"variable {variable} is not solved yet; update first")
        return 0

    def publish(self, vector[int] variables):
        cdef size_t i
        for i in range(variables.size()):
            self.check_variable(variables[i])
            self.linearization.publish(variables[i])

    def publish_all(self):
        cdef size_t variable
        with nogil:
            for variable in range(self.site.size()):
                self.linearization.publish(variable)

    def information(self, vector[int] variables):
        cdef size_t i
        cdef int dim = self.graph.shared_dim(&variables)
        matrices = np.empty((variables.size(), dim, dim))
        cdef double* out = doubles(matrices, variables.size() * dim * dim)
        for i in range(variables.size()):
            self.check_variable(variables[i])
            copy(self.site[variables[i]].belief + dim, out + i * dim * dim, dim * dim)
        return matrices
