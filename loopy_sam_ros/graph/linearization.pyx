"""The point at which a graph is linearized, and how far the estimate has left it.

Every factor on a variable uses the same point. With a point for each factor, the linear system
would seem to know the map's absolute heading, and its covariances would be too small.
Jacobians are recomputed from the point when needed, which is cheaper than storing them.
"""

from loopy_sam_ros.graph.blocks cimport add_scaled, copy, dot, fill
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
        for i in range(self.weight.size(), self.graph.factor.size()):
            self.weight.push_back(self.graph.factor[i].active)

    cdef void linearize(self, int factor, Linear* out) nogil:
        self.graph.linearize(factor, self.point.data(), self.weight[factor], out)

    cdef void predict(self, int factor, Linear* out) nogil:
        """Linearize, with the residual that the linear model gives at the estimate."""
        cdef FactorRecord* record = &self.graph.factor[factor]
        cdef VariableRecord* first = &self.graph.variable[record.first]
        cdef VariableRecord* second = &self.graph.variable[max(record.second, 0)]
        cdef int i, second_dim = second.dim if record.second >= 0 else 0
        self.linearize(factor, out)
        for i in range(out.rows):
            out.residual[i] += (
                dot(out.first + i * first.dim, &self.delta[first.column], first.dim)
                + dot(out.second + i * second_dim, &self.delta[second.column], second_dim)
            )

    cdef void adopt(self, Linearization other, int variable) nogil:
        """Take one variable's point and estimate from another linearization of the graph."""
        cdef VariableRecord* record = &self.graph.variable[variable]
        copy(&other.point[record.value_at], &self.point[record.value_at], record.stored_size)
        copy(&other.delta[record.column], &self.delta[record.column], record.dim)

    cdef void publish(self, int variable) nogil:
        """Write the estimate into the graph."""
        cdef VariableRecord* record = &self.graph.variable[variable]
        retract(
            record.kind, &self.point[record.value_at], &self.delta[record.column],
            &self.graph.stored[record.value_at],
        )

    cdef void move_point(self, int variable, const double* shift) nogil:
        """Move the point to the estimate, less a shift in x and y that stays in the delta."""
        cdef VariableRecord* record = &self.graph.variable[variable]
        cdef double* point = &self.point[record.value_at]
        cdef double* delta = &self.delta[record.column]
        add_scaled(shift, -1, delta, 2)
        retract(record.kind, point, delta, point)
        fill(delta, 0, record.dim)
        copy(shift, delta, 2)

    cdef void reweigh(self, int factor) nogil:
        """Set the robust weight from the published estimate."""
        cdef FactorRecord* record = &self.graph.factor[factor]
        cdef double residual[MAX_DIM]
        cdef double square
        self.weight[factor] = record.active
        if record.active and record.loss != NO_LOSS:
            square = self.graph.residual(factor, self.graph.stored.data(), residual)
            self.weight[factor] = loss_weight(record.loss, record.loss_scale, square)

    cdef void measure_error(self, int factor) nogil:
        """Compare the linear model's residual with the true one at the published estimate."""
        cdef FactorRecord* record = &self.graph.factor[factor]
        cdef double actual[MAX_DIM]
        cdef double square = self.graph.residual(factor, self.graph.stored.data(), actual)
        cdef double weight = loss_weight(record.loss, record.loss_scale, square)
        cdef Linear linear
        self.predict(factor, &linear)
        self.chi2 -= self.square[factor]
        self.square[factor] = <float>min(dot(linear.residual, linear.residual, linear.rows), 1e9)
        self.chi2 += self.square[factor]
        add_scaled(actual, -weight, linear.residual, linear.rows)
        self.set_error(factor, min(dot(linear.residual, linear.residual, linear.rows), 1e9))

    cdef void forget_error(self, int factor) nogil:
        self.set_error(factor, 0)
        self.chi2 -= self.square[factor]
        self.square[factor] = 0

    cdef void set_error(self, int factor, double error) nogil:
        self.total_error -= self.error[factor]
        self.error[factor] = <float>error
        self.total_error += self.error[factor]
