# Residuals, Jacobians and losses. A planar pose is stored as x, y, yaw, cos, sin, and its
# update is added in the map frame, so its covariance is in the map frame too.
# A pose in space is shifted in the map frame, and turned by a rotation vector in its own.

from libc.math cimport M_PI, atan2, cos, floor, log1p, sin, sqrt

from loopy_sam_ros.graph.blocks cimport add_gram, copy, fill, multiply
from loopy_sam_ros.graph.quaternion cimport (
    cross_matrix, from_rotation_vector, inverse_matrix, normalize, product
)

cdef enum:
    MAX_DIM = 6
    MAX_BLOCK = 36

cdef enum:
    POSE = 0
    POINT = 1
    POSE_3D = 2
    POINT_3D = 3

cdef enum:
    POSE_PRIOR = 0
    POINT_PRIOR = 1
    BETWEEN = 2
    XY = 3
    RANGE_BEARING = 4
    POSITION = 5
    BETWEEN_3D = 6
    POSE_PRIOR_3D = 7
    XYZ = 8
    POSITION_3D = 9
    UP = 10

cdef enum:
    NO_LOSS = 0
    HUBER = 1
    CAUCHY = 2
    GEMAN_MCCLURE = 3

# A factor at one point: residual + first * (first's update) + second * (second's update).
cdef struct Linear:
    int rows
    double residual[MAX_DIM]
    double first[MAX_BLOCK]
    double second[MAX_BLOCK]


cdef inline double wrap(double angle) nogil:
    if -M_PI <= angle <= M_PI:
        return angle
    return angle - 2 * M_PI * floor(angle / (2 * M_PI) + 0.5)


cdef inline void set2(double* row, double a, double b) nogil:
    row[0], row[1] = a, b


cdef inline void set3(double* row, double a, double b, double c) nogil:
    row[0], row[1], row[2] = a, b, c


cdef inline void store_value(int kind, const double* value, double* stored) nogil:
    set2(stored, value[0], value[1])
    if kind == POSE:
        set3(stored + 2, wrap(value[2]), cos(value[2]), sin(value[2]))
    elif kind != POINT:
        stored[2] = value[2]
    if kind == POSE_3D:
        normalize(value + 3, stored + 3)


cdef inline void retract(int kind, const double* start, const double* step, double* end) nogil:
    cdef double value[7]
    set2(value, start[0] + step[0], start[1] + step[1])
    if kind != POINT:
        value[2] = start[2] + step[2]
    if kind == POSE_3D:
        from_rotation_vector(step + 3, value + 3)
        product(start + 3, 1, value + 3, value + 3)
    store_value(kind, value, end)


cdef inline void pose_prior(const double* a, const double* z, Linear* out) nogil:
    # The error is in the measured pose's frame, so the prior turns with the map.
    cdef double c = cos(z[2]), s = sin(z[2]), dx = a[0] - z[0], dy = a[1] - z[1]
    set3(out.residual, c * dx + s * dy, c * dy - s * dx, wrap(a[2] - z[2]))
    set3(out.first, c, s, 0)
    set3(out.first + 3, -s, c, 0)
    set3(out.first + 6, 0, 0, 1)


cdef inline void point_prior(const double* a, const double* z, Linear* out) nogil:
    set2(out.residual, a[0] - z[0], a[1] - z[1])
    set2(out.first, 1, 0)
    set2(out.first + 2, 0, 1)


cdef inline void position(const double* a, const double* z, Linear* out) nogil:
    cdef double dx = a[3] * z[2] - a[4] * z[3], dy = a[4] * z[2] + a[3] * z[3]
    set2(out.residual, a[0] + dx - z[0], a[1] + dy - z[1])
    set3(out.first, 1, 0, -dy)
    set3(out.first + 3, 0, 1, dx)


cdef inline void between(const double* a, const double* b, const double* z, Linear* out) nogil:
    # As in g2o, the error is in the frame of the measured pose. z is stored like a pose.
    cdef double c = a[3] * z[3] - a[4] * z[4], s = a[4] * z[3] + a[3] * z[4]
    cdef double dx = b[0] - a[0], dy = b[1] - a[1]
    cdef double x = c * dx + s * dy, y = c * dy - s * dx
    out.residual[0] = x - (z[3] * z[0] + z[4] * z[1])
    out.residual[1] = y - (z[3] * z[1] - z[4] * z[0])
    out.residual[2] = wrap(b[2] - a[2] - z[2])
    set3(out.first, -c, -s, y)
    set3(out.first + 3, s, -c, -x)
    set3(out.first + 6, 0, 0, -1)
    set3(out.second, c, s, 0)
    set3(out.second + 3, -s, c, 0)
    set3(out.second + 6, 0, 0, 1)


cdef inline void set_quarter(
    double* jacobian, int row, int column, const double* left, const double* right, double scale
) nogil:
    """One 3 x 3 quarter of a 6 x 6 Jacobian = scale * left * right"""
    cdef double block[9]
    cdef int i
    multiply(left, right, scale, block, 3, 3, 3)
    for i in range(3):
        copy(block + 3 * i, jacobian + 6 * (row + i) + column, 3)


cdef inline void between_3d(const double* a, const double* b, const double* z, Linear* out) nogil:
    # As in g2o: inverse(z) * inverse(a) * b, with the quaternion's w kept positive.
    cdef double into_a[9]
    cdef double into_z[9]
    cdef double cross[9]
    cdef double gap[3]
    cdef double seen[3]
    cdef double error[4]
    cdef int i
    inverse_matrix(a + 3, into_a)
    inverse_matrix(z + 3, into_z)
    set3(gap, b[0] - a[0], b[1] - a[1], b[2] - a[2])
    multiply(into_a, gap, 1, seen, 3, 3, 1)
    set3(gap, seen[0] - z[0], seen[1] - z[1], seen[2] - z[2])
    multiply(into_z, gap, 1, out.residual, 3, 3, 1)
    product(a + 3, -1, b + 3, error)
    product(z + 3, -1, error, error)
    cdef double sign = -1 if error[3] < 0 else 1
    set3(out.residual + 3, sign * error[0], sign * error[1], sign * error[2])
    fill(out.first, 0, MAX_BLOCK)
    fill(out.second, 0, MAX_BLOCK)
    set_quarter(out.first, 0, 0, into_z, into_a, -1)
    set_quarter(out.second, 0, 0, into_z, into_a, 1)
    cross_matrix(seen, 1, 0, cross)
    set_quarter(out.first, 0, 3, into_z, cross, 1)
    cross_matrix(error, -1, error[3], cross)
    set_quarter(out.first, 3, 3, cross, into_z, -sign / 2)
    cross_matrix(error, sign / 2, sign / 2 * error[3], cross)
    for i in range(3):
        copy(cross + 3 * i, out.second + 6 * (3 + i) + 3, 3)


cdef inline void pose_prior_3d(const double* a, const double* z, Linear* out) nogil:
    cdef double origin[7]
    fill(origin, 0, 6)
    origin[6] = 1
    between_3d(origin, a, z, out)
    copy(out.second, out.first, MAX_BLOCK)


cdef inline void set_halves(double* jacobian, const double* left, const double* right) nogil:
    """A 3 x 6 Jacobian from two 3 x 3 halves."""
    cdef int i
    for i in range(3):
        copy(left + 3 * i, jacobian + 6 * i, 3)
        copy(right + 3 * i, jacobian + 6 * i + 3, 3)


cdef inline void point_seen_3d(
    const double* a, const double* b, const double* z, Linear* out
) nogil:
    cdef double gap[3]
    cdef double seen[3]
    cdef double by_shift[9]
    cdef double by_turn[9]
    cdef int i
    inverse_matrix(a + 3, out.second)
    set3(gap, b[0] - a[0], b[1] - a[1], b[2] - a[2])
    multiply(out.second, gap, 1, seen, 3, 3, 1)
    set3(out.residual, seen[0] - z[0], seen[1] - z[1], seen[2] - z[2])
    for i in range(9):
        by_shift[i] = -out.second[i]
    cross_matrix(seen, 1, 0, by_turn)
    set_halves(out.first, by_shift, by_turn)


cdef inline void turned_vector(const double* a, const double* own, double shift, Linear* out) nogil:
    """A pose's own vector in the map, from the pose's origin if `shift` is 1."""
    cdef double into_a[9]
    cdef double cross[9]
    cdef double by_turn[9]
    inverse_matrix(a + 3, into_a)
    set3(out.residual, shift * a[0], shift * a[1], shift * a[2])
    add_gram(into_a, own, 1, out.residual, 1, 3, 3, 1)
    cross_matrix(own, -1, 0, cross)
    fill(by_turn, 0, 9)
    add_gram(into_a, cross, 1, by_turn, 3, 3, 3, 3)
    cross_matrix(own, 0, shift, cross)
    set_halves(out.first, cross, by_turn)


cdef inline void evaluate_spatial(
    int kind, const double* a, const double* b, const double* z, Linear* out
) nogil:
    cdef int i
    if kind == BETWEEN_3D:
        between_3d(a, b, z, out)
    elif kind == XYZ:
        point_seen_3d(a, b, z, out)
    elif kind == POSE_PRIOR_3D:
        pose_prior_3d(a, z, out)
    elif kind == UP:  # only its x and y count
        turned_vector(a, z, 0, out)
    else:
        turned_vector(a, z + 3, 1, out)
        for i in range(3):
            out.residual[i] -= z[i]


cdef inline void point_seen(const double* a, const double* b, const double* z, Linear* out) nogil:
    cdef double c = a[3], s = a[4], dx = b[0] - a[0], dy = b[1] - a[1]
    cdef double x = c * dx + s * dy, y = c * dy - s * dx
    set2(out.residual, x - z[0], y - z[1])
    set3(out.first, -c, -s, y)
    set3(out.first + 3, s, -c, -x)
    set2(out.second, c, s)
    set2(out.second + 2, -s, c)


cdef inline void range_bearing(
    const double* a, const double* b, const double* z, Linear* out
) nogil:
    cdef double dx = b[0] - a[0], dy = b[1] - a[1]
    if dx * dx + dy * dy < 1e-18:  # a point on the pose has no bearing: take the measured one
        dx, dy = 1e-9 * cos(a[2] + z[1]), 1e-9 * sin(a[2] + z[1])
    cdef double square = dx * dx + dy * dy, distance = sqrt(square)
    set2(out.residual, distance - z[0], wrap(atan2(dy, dx) - a[2] - z[1]))
    set3(out.first, -dx / distance, -dy / distance, 0)
    set3(out.first + 3, dy / square, -dx / square, -1)
    set2(out.second, dx / distance, dy / distance)
    set2(out.second + 2, -dy / square, dx / square)


cdef inline void evaluate_model(
    int kind, const double* a, const double* b, const double* z, Linear* out
) nogil:
    if kind == XY:
        point_seen(a, b, z, out)
    elif kind == BETWEEN:
        between(a, b, z, out)
    elif kind == RANGE_BEARING:
        range_bearing(a, b, z, out)
    elif kind == POSE_PRIOR:
        pose_prior(a, z, out)
    elif kind >= BETWEEN_3D:
        evaluate_spatial(kind, a, b, z, out)
    elif kind == POSITION:
        position(a, z, out)
    else:
        point_prior(a, z, out)


cdef inline void whiten(
    const Linear* raw, const double* whitener, double weight, Linear* out,
    int rows, int first_dim, int second_dim
) nogil:
    out.rows = rows
    multiply(whitener, raw.residual, weight, out.residual, rows, rows, 1)
    multiply(whitener, raw.first, weight, out.first, rows, rows, first_dim)
    multiply(whitener, raw.second, weight, out.second, rows, rows, second_dim)


cdef inline double loss_weight(int loss, double scale, double square) nogil:
    """What reweighted least squares multiplies a whitened residual of this squared size by."""
    if loss == HUBER and square > scale * scale:
        return sqrt(scale / sqrt(square))
    if loss == CAUCHY:
        return 1 / sqrt(1 + square / (scale * scale))
    if loss == GEMAN_MCCLURE:
        return 1 / (1 + square / (scale * scale))
    return 1


cdef inline double loss_cost(int loss, double scale, double square) nogil:
    if loss == HUBER and square > scale * scale:
        return scale * (2 * sqrt(square) - scale)
    if loss == CAUCHY:
        return scale * scale * log1p(square / (scale * scale))
    if loss == GEMAN_MCCLURE:
        return square / (1 + square / (scale * scale))
    return square
