"""Block Gauss-Seidel relaxation: the baseline that belief propagation is measured against."""

from libc.math cimport fabs

from loopy_sam_ros.engines.exact.field cimport Field, mean_of
from loopy_sam_ros.engines.gaussian cimport WIDEST_GAUSSIAN, add_potential, solve_mean
from loopy_sam_ros.graph.blocks cimport add_scaled, fill
from loopy_sam_ros.graph.models cimport Linear


cdef double relax_variable(Field field, int variable) nogil:
    """Move a variable to its best place with its neighbours held. Returns how far it moved."""
    cdef int end = field.site[variable].newest_end, dim = field.graph.variable[variable].dim
    cdef double local[WIDEST_GAUSSIAN]
    cdef double step[6]
    cdef Linear linear
    fill(local, 0, WIDEST_GAUSSIAN)
    while end >= 0:
        field.linearization.predict(end >> 1, &linear)
        if end & 1:
            add_potential(linear.second, linear.residual, local, linear.rows, dim)
        else:
            add_potential(linear.first, linear.residual, local, linear.rows, dim)
        end = field.next_end[end]
    if solve_mean(local, step, dim, 0) == 0:
        return 0
    add_scaled(step, 1, mean_of(field, variable), dim)
    return max(fabs(step[0]), fabs(step[1]), fabs(step[dim - 1]))


def relax(Field field not None, int sweeps, double tolerance=0):
    cdef int done = 0
    cdef size_t variable
    cdef double largest = tolerance + 1
    with nogil:
        field.extend()
        while done < sweeps and largest > tolerance:
            largest = 0
            for variable in range(field.site.size()):
                largest = max(largest, relax_variable(field, variable))
            done += 1
    field.publish_all()
    return done
