# Small dense row-major blocks. Called with literal sizes, these loops unroll.

from libc.math cimport sqrt


cdef inline double dot(const double* a, const double* b, int size) nogil:
    cdef double total = 0
    cdef int i
    for i in range(size):
        total += a[i] * b[i]
    return total


cdef inline void copy(const double* source, double* target, Py_ssize_t size) nogil:
    cdef Py_ssize_t i
    for i in range(size):
        target[i] = source[i]


cdef inline void fill(double* target, double value, Py_ssize_t size) nogil:
    cdef Py_ssize_t i
    for i in range(size):
        target[i] = value


cdef inline void add_scaled(const double* source, double scale, double* target, int size) nogil:
    cdef int i
    for i in range(size):
        target[i] += scale * source[i]


cdef inline void rotate(double* upper, double* lower, int size, double c, double s) nogil:
    cdef int i
    cdef double a, b
    for i in range(size):
        a, b = upper[i], lower[i]
        upper[i] = c * a + s * b
        lower[i] = c * b - s * a


cdef inline bint rotate_into(double* upper, double* lower, int size) nogil:
    """The Givens rotation that zeroes the lower row's first entry. False if that is zero."""
    cdef double scale
    if not lower[0] * lower[0] > 1e-280:
        return False
    scale = 1 / sqrt(upper[0] * upper[0] + lower[0] * lower[0])
    rotate(upper, lower, size, upper[0] * scale, lower[0] * scale)
    lower[0] = 0
    return True


cdef inline void multiply(
    const double* a, const double* b, double scale, double* out, int rows, int inner, int columns
) nogil:
    """out = scale * a * b"""
    cdef int i, j, k
    cdef double total
    for i in range(rows):
        for j in range(columns):
            total = 0
            for k in range(inner):
                total += a[i * inner + k] * b[k * columns + j]
            out[i * columns + j] = scale * total


cdef inline void add_gram(
    const double* a, const double* b, double scale, double* out, int stride,
    int inner, int rows, int columns
) nogil:
    """out += scale * transpose(a) * b, where out's rows lie `stride` apart."""
    cdef int i, j, k
    cdef double total
    for i in range(rows):
        for j in range(columns):
            total = 0
            for k in range(inner):
                total += a[k * rows + i] * b[k * columns + j]
            out[i * stride + j] += scale * total


cdef inline void add_sandwich(
    const double* jacobian, const double* covariance, double* out, int rows, int dim
) nogil:
    """out += jacobian * covariance * transpose(jacobian), for at most three dimensions."""
    cdef double half[9]
    cdef int i, j
    multiply(jacobian, covariance, 1, half, rows, dim, dim)
    for i in range(rows):
        for j in range(rows):
            out[i * rows + j] += dot(half + i * dim, jacobian + j * dim, dim)
