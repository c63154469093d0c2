# Small dense row-major blocks. Called with literal sizes, these loops unroll.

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
