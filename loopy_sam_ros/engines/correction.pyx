"""The coarse correction: makes a direct solution the fixed point of belief propagation.

With x the solution, a message to variable i keeps its matrix M and gets the vector
M * x_i - (the factor's gradient at x, by i). The gradients on a variable sum to zero, so its
belief's mean is x_i; and passing the message on changes its matrix, but not that mean.
"""

from libc.math cimport fabs
from libcpp.vector cimport vector

from loopy_sam_ros.engines.field cimport Field, dim_at, mean_of, message_to, variable_at
from loopy_sam_ros.engines.fire cimport Fire
from loopy_sam_ros.graph.blocks cimport add_gram, add_scaled, dot
from loopy_sam_ros.graph.linearization cimport Linearization
from loopy_sam_ros.graph.models cimport Linear
from loopy_sam_ros.graph.store cimport VariableRecord
from loopy_sam_ros.sparse.index_set cimport add, clear, has
from loopy_sam_ros.sparse.substitution cimport depends_on_marked, solve_path
from loopy_sam_ros.sparse.triangle cimport Triangle


cdef bint differs(Linearization ours, Linearization direct, int variable, double tolerance) nogil:
    cdef VariableRecord* record = &ours.graph.variable[variable]
    cdef int i
    for i in range(record.dim):
        if ours.point[record.value_at + i] != direct.point[record.value_at + i]:
            return True
        if not fabs(ours.delta[record.column + i] - direct.delta[record.column + i]) <= tolerance:
            return True
    return False


cdef void adopt(Fire fire, Triangle triangle, double tolerance) nogil:
    """Take over the direct solution wherever it differs, and mark those variables."""
    cdef vector[int] pending
    cdef size_t i
    cdef int variable, child
    for i in range(triangle.relinearized.items.size()):
        add(&fire.changed, triangle.relinearized.items[i])
    triangle.close_upward(&fire.changed)
    for i in range(fire.changed.items.size()):
        if triangle.row[fire.changed.items[i]].parent < 0:
            pending.push_back(fire.changed.items[i])
    while not pending.empty():
        variable = pending.back()
        pending.pop_back()
        solve_path(triangle, variable)
        if differs(fire.field.linearization, triangle.linearization, variable, tolerance):
            add(&triangle.marks, variable)
        if has(&triangle.marks, variable) or has(&fire.changed, variable):
            add(&fire.changed, variable)
            fire.field.linearization.adopt(triangle.linearization, variable)
            fire.settle(variable)
        child = triangle.row[variable].first_child
        while child >= 0:
            if has(&fire.changed, child) or depends_on_marked(triangle, child):
                pending.push_back(child)
            child = triangle.row[child].next_sibling
    clear(&triangle.marks)
    clear(&triangle.relinearized)


cdef inline void reseat_message(
    Field field, int end, const double* jacobian, const double* residual, int rows
) nogil:
    cdef int i, variable = variable_at(field, end), dim = dim_at(field, end)
    cdef double* message = message_to(field, end)
    cdef double* belief = field.site[variable].belief
    add_scaled(message, -1, belief, dim)
    for i in range(dim):
        message[i] = dot(message + dim + i * dim, mean_of(field, variable), dim)
    add_gram(jacobian, residual, -1, message, 1, rows, dim, 1)
    add_scaled(message, 1, belief, dim)


cdef void reseat_factor(Field field, Linearization direct, int factor) nogil:
    cdef Linear linear
    field.linearization.weight[factor] = direct.weight[factor]
    field.linearization.predict(factor, &linear)
    reseat_message(field, 2 * factor, linear.first, linear.residual, linear.rows)
    if field.graph.factor[factor].second >= 0:
        reseat_message(field, 2 * factor + 1, linear.second, linear.residual, linear.rows)


def correct(Fire fire not None, Triangle triangle not None, double tolerance):
    cdef Field field = fire.field
    cdef size_t i
    cdef int variable, other, end, count
    if triangle.row.size() != field.site.size():
        raise ValueError("the direct solver and the field hold different graphs")
    with nogil:
        adopt(fire, triangle, tolerance)
        count = fire.changed.items.size()
        for i in range(fire.changed.items.size()):
            variable = fire.changed.items[i]
            end = field.site[variable].newest_end
            while end >= 0:
                other = variable_at(field, end ^ 1)
                if other < variable or not has(&fire.changed, other):  # each factor once
                    reseat_factor(field, triangle.linearization, end >> 1)
                end = field.next_end[end]
        while not fire.queue.empty():
            fire.status[fire.queue.back()].queued = False
            fire.queue.pop_back()
        fire.reweighed = field.message_at.size()
        clear(&fire.changed)
        clear(&fire.moved)
    return count
