"""A sighting as the window takes it."""

from loopy_sam_ros.graph.blocks cimport dot
from loopy_sam_ros.graph.models cimport Linear, point_seen, set2, whiten
from loopy_sam_ros.graph.planar cimport to_outer

cdef struct Sight:
    int landmark
    double point[2]
    double whitener[4]
    double weight


cdef inline void linearize_sight(
    const Sight* sight, const double* pose, const double* point, Linear* out
) nogil:
    cdef Linear raw
    point_seen(pose, point, sight.point, &raw)
    whiten(&raw, sight.whitener, sight.weight, out, 2, 3, 2)


cdef inline void linearize_return(
    const Sight* sight, const double* pose, const double* point, Linear* out
) nogil:
    """At the place where it is seen, since the map may have it far from there."""
    cdef double seen[2]
    to_outer(pose, sight.point, seen, 2)
    linearize_sight(sight, pose, seen, out)
    set2(seen, seen[0] - point[0], seen[1] - point[1])
    restate(out, out.second, seen, 2)


cdef inline void restate(Linear* linear, const double* jacobian, const double* step, int dim) nogil:
    """For a factor that was linearized this step away from where the window states it."""
    cdef int i
    for i in range(linear.rows):
        linear.residual[i] -= dot(jacobian + i * dim, step, dim)
