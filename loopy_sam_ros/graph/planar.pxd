# Small covariances in the plane, by rows. A twist is a small rigid motion: x, y and a turn about
# some centre. A stored pose is x, y, yaw, cos, sin.

from loopy_sam_ros.graph.blocks cimport copy


cdef inline double determinant2(const double* m) nogil:
    return m[0] * m[3] - m[1] * m[2]


cdef inline void invert2(const double* m, double* out) nogil:
    cdef double scale = 1 / determinant2(m)
    out[0], out[1], out[2], out[3] = scale * m[3], -scale * m[1], -scale * m[2], scale * m[0]


cdef inline double square2(const double* m, double x, double y) nogil:
    return m[0] * x * x + (m[1] + m[2]) * x * y + m[3] * y * y


cdef inline void invert3(const double* m, double* out) nogil:
    """Of a symmetric matrix. `out` may be `m`."""
    cdef double cofactor[9]
    cdef int i
    cofactor[0], cofactor[4] = m[4] * m[8] - m[5] * m[5], m[0] * m[8] - m[2] * m[2]
    cofactor[8] = m[0] * m[4] - m[1] * m[1]
    cofactor[1] = cofactor[3] = m[2] * m[5] - m[1] * m[8]
    cofactor[2] = cofactor[6] = m[1] * m[5] - m[2] * m[4]
    cofactor[5] = cofactor[7] = m[1] * m[2] - m[0] * m[5]
    cdef double scale = 1 / (m[0] * cofactor[0] + m[1] * cofactor[1] + m[2] * cofactor[2])
    for i in range(9):
        out[i] = scale * cofactor[i]


cdef inline void add_carried(
    const double* twists, Py_ssize_t stride, const double* a, const double* b, double scale,
    double* out, Py_ssize_t out_stride, int dim
) nogil:
    """Add the covariance of two twists, as it shows at the ends of the levers a and b.

    `dim` is 2 for points and 3 for poses. Rows lie `stride` and `out_stride` apart.
    """
    cdef double m[9]
    cdef int i, j
    for i in range(3):
        copy(twists + i * stride, m + 3 * i, 3)
        m[3 * i] -= b[1] * m[3 * i + 2]
        m[3 * i + 1] += b[0] * m[3 * i + 2]
    for j in range(3):
        m[j] -= a[1] * m[6 + j]
        m[3 + j] += a[0] * m[6 + j]
    for i in range(dim):
        for j in range(dim):
            out[i * out_stride + j] += scale * m[3 * i + j]


cdef inline void add_at(const double* twist, double dx, double dy, double* out, int dim) nogil:
    """Add one twist's own covariance, as it shows this far from its centre."""
    cdef double lever[2]
    lever[0], lever[1] = dx, dy
    add_carried(twist, 3, lever, lever, 1, out, dim, dim)


cdef inline void to_outer(const double* frame, const double* value, double* out, int dim) nogil:
    """A point or a pose that is given in the frame of a stored pose. `out` may be `value`."""
    out[0], out[1] = (
        frame[0] + frame[3] * value[0] - frame[4] * value[1],
        frame[1] + frame[4] * value[0] + frame[3] * value[1],
    )
    if dim == 3:
        out[2] = frame[2] + value[2]


cdef inline void to_inner(const double* frame, const double* value, double* out, int dim) nogil:
    """The inverse of `to_outer`."""
    cdef double dx = value[0] - frame[0], dy = value[1] - frame[1]
    out[0], out[1] = frame[3] * dx + frame[4] * dy, frame[3] * dy - frame[4] * dx
    if dim == 3:
        out[2] = value[2] - frame[2]
