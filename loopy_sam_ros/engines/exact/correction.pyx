"""The coarse correction: makes a direct solution the fixed point of belief propagation.

With x the solution, a message to variable i keeps its matrix M and gets the vector
M * x_i - (the factor's gradient at x, by i). The gradients on a variable sum to zero, so its
belief's mean is x_i; and passing the message on changes its matrix, but not that mean.

Only the beliefs are set here. A factor's messages follow when a fire next reaches them, which most
never do before the next correction.
"""

from libc.math cimport fabs
from libcpp.vector cimport vector

from loopy_sam_ros.engines.exact.field cimport factor_count, mean_of
from loopy_sam_ros.engines.exact.fire cimport Fire
from loopy_sam_ros.engines.gaussian cimport set_mean
from loopy_sam_ros.graph.linearization cimport Linearization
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


cdef inline void reseat_belief(Fire fire, int variable) nogil:
    cdef int dim = fire.graph.variable[variable].dim
    set_mean(fire.field.site[variable].belief, mean_of(fire.field, variable), dim)
    fire.status[variable].corrected_at = fire.corrections
    fire.settle(variable)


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
            reseat_belief(fire, variable)
        child = triangle.row[variable].first_child
        while child >= 0:
            if has(&fire.changed, child) or depends_on_marked(triangle, child):
                pending.push_back(child)
            child = triangle.row[child].next_sibling
    clear(&triangle.marks)
    clear(&triangle.relinearized)


cdef void adopt_weights(Fire fire, Triangle triangle) nogil:
    cdef float* weight = fire.field.linearization.weight.data()
    cdef int factor
    cdef size_t i
    for i in range(triangle.relinearized.items.size()):
        factor = triangle.row[triangle.relinearized.items[i]].first_factor
        while factor >= 0:
            weight[factor] = triangle.linearization.weight[factor]
            factor = triangle.next_factor[factor]
    for i in range(fire.own_weights.size()):
        factor = fire.own_weights[i]
        weight[factor] = triangle.linearization.weight[factor]
        add(&fire.changed, fire.graph.factor[factor].first)
    fire.own_weights.clear()


def correct(Fire fire not None, Triangle triangle not None, double tolerance):
    cdef int count
    if triangle.row.size() != fire.field.site.size():
        raise ValueError("the direct solver and the field hold different graphs")
    with nogil:
        fire.corrections += 1
        adopt_weights(fire, triangle)
        adopt(fire, triangle, tolerance)
        count = fire.changed.items.size()
        while not fire.queue.empty():
            fire.status[fire.queue.back()].queued = False
            fire.queue.pop_back()
        fire.reweighed = factor_count(fire.field)
        fire.met_forgotten = False
        clear(&fire.changed)
        clear(&fire.moved)
    return count
