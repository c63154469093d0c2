# Rotations in space. Quaternions are x, y, z, w; matrices are 3 x 3, by rows.

from libc.math cimport cos, sin, sqrt


cdef inline void normalize(const double* q, double* out) nogil:
    cdef double length = sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    cdef int i
    for i in range(4):
        out[i] = q[i] / length if length > 0 else <double>(i == 3)


cdef inline void product(const double* a, double a_sign, const double* b, double* out) nogil:
    """out = a * b, or with a sign of -1, inverse(a) * b. `out` may be either input."""
    cdef double x = a_sign * a[0], y = a_sign * a[1], z = a_sign * a[2], w = a[3]
    out[0], out[1], out[2], out[3] = (
        w * b[0] + x * b[3] + y * b[2] - z * b[1],
        w * b[1] - x * b[2] + y * b[3] + z * b[0],
        w * b[2] + x * b[1] - y * b[0] + z * b[3],
        w * b[3] - x * b[0] - y * b[1] - z * b[2],
    )


cdef inline void from_rotation_vector(const double* v, double* out) nogil:
    cdef double angle = sqrt(v[0] * v[0] + v[1] * v[1] + v[2] * v[2])
    cdef double scale = sin(angle / 2) / angle if angle > 0 else 0.5
    out[0], out[1], out[2], out[3] = scale * v[0], scale * v[1], scale * v[2], cos(angle / 2)


cdef inline void inverse_matrix(const double* q, double* out) nogil:
    cdef double x = q[0], y = q[1], z = q[2], w = q[3]
    out[0], out[1], out[2] = 1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w)
    out[3], out[4], out[5] = 2 * (x * y - z * w), 1 - 2 * (x * x + z * z), 2 * (y * z + x * w)
    out[6], out[7], out[8] = 2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)


cdef inline void cross_matrix(const double* v, double scale, double diagonal, double* out) nogil:
    """out * u = scale * (v x u) + diagonal * u"""
    out[0], out[1], out[2] = diagonal, -scale * v[2], scale * v[1]
    out[3], out[4], out[5] = scale * v[2], diagonal, -scale * v[0]
    out[6], out[7], out[8] = -scale * v[1], scale * v[0], diagonal
