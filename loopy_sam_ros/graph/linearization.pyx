"""The point at which a graph is linearized, and how far the estimate has left it.

Every factor on a variable uses the same point. With a point for each factor, the linear system
would seem to know the map's absolute heading, and its covariances would be too small.
Jacobians are recomputed from the point when needed, which is cheaper than storing them.
"""

from loopy_sam_ros.graph.blocks cimport dot, fill
from loopy_sam_ros.graph.models cimport MAX_DIM, NO_LOSS, loss_weight, retract
from loopy_sam_ros.graph.store cimport FactorRecord, VariableRecord


cdef class Linearization:
    def __init__(self, GraphStore graph not None):
        self.graph = graph

    cdef void extend(self) nogil:
        """Take in the graph's new variables at their values, and its new factors in full."""
        cdef size_t i
        for i in range(self.point.size(), self.graph.stored.size()):
            self.point.push_back(self.graph.stored[i])
        self.delta.resize(self.graph.column_owner.size(), 0)
        self.weight.resize(self.graph.factor.size(), 1)
        self.error.resize(self.graph.factor.size(), 0)

    cdef void linearize(self, int factor, Linear* out) nogil:
        self.graph.linearize(factor, self.point.data(), self.weight[factor], out)

    cdef void publish(self, int variable) nogil:
        """Write the estimate into the graph."""
        cdef VariableRecord* record = &self.graph.variable[variable]
        retract(
            record.kind, &self.point[record.value_at], &self.delta[record.column],
            &self.graph.stored[record.value_at],
        )

    cdef void move_point(self, int variable) nogil:
        cdef VariableRecord* record = &self.graph.variable[variable]
        cdef double* point = &self.point[record.value_at]
        retract(record.kind, point, &self.delta[record.column], point)
        fill(&self.delta[record.column], 0, record.dim)

    cdef void reweigh(self, int factor) nogil:
        """Set the robust weight from the published estimate."""
        cdef FactorRecord* record = &self.graph.factor[factor]
        cdef double residual[MAX_DIM]
        cdef double square
        if record.loss != NO_LOSS:
            square = self.graph.residual(factor, self.graph.stored.data(), residual)
            self.weight[factor] = loss_weight(record.loss, record.loss_scale, square)

    cdef void measure_error(self, int factor) nogil:
        """Compare the linear model's residual with the true one at the published estimate."""
        cdef FactorRecord* record = &self.graph.factor[factor]
        cdef VariableRecord* first = &self.graph.variable[record.first]
        cdef VariableRecord* second = &self.graph.variable[max(record.second, 0)]
        cdef int i, second_dim = second.dim if record.second >= 0 else 0
        cdef double actual[MAX_DIM]
        cdef double square = self.graph.residual(factor, self.graph.stored.data(), actual)
        cdef double weight = loss_weight(record.loss, record.loss_scale, square)
        cdef double gap, error = 0
        cdef Linear linear
        self.linearize(factor, &linear)
        for i in range(linear.rows):
            gap = (
                linear.residual[i] - weight * actual[i]
                + dot(linear.first + i * first.dim, &self.delta[first.column], first.dim)
                + dot(linear.second + i * second_dim, &self.delta[second.column], second_dim)
            )
            error += gap * gap
        self.set_error(factor, min(error, 1e9))

    cdef void set_error(self, int factor, double error) nogil:
        self.total_error -= self.error[factor]
        self.error[factor] = <float>error
        self.total_error += self.error[factor]
