# Dense column-major blocks, through the BLAS that scipy brings. It picks the processor's vector
# instructions at run time. Triangular and symmetric blocks are stored in their lower half.

from scipy.linalg.cython_blas cimport dgemm, dsymm, dsyrk, dtrsm

cdef struct Block:
    double* data
    int rows
    int columns
    int stride  # from one column to the next


cdef inline Block block(double* data, int rows, int columns, int stride) nogil:
    cdef Block made
    made.data, made.rows, made.columns, made.stride = data, rows, columns, max(stride, 1)
    return made


cdef inline double* column_of(Block whole, int column) nogil:
    return whole.data + <Py_ssize_t>column * whole.stride


cdef inline Block part(Block whole, int row, int column, int rows, int columns) nogil:
    return block(column_of(whole, column) + row, rows, columns, whole.stride)


cdef inline void add_product(
    Block out, double scale, Block a, char* a_form, Block b, char* b_form, double kept
) nogil:
    """out = scale * a * b + kept * out. A form is "N", or "T" for the transpose."""
    cdef int inner = a.columns if a_form[0] == b"N" else a.rows
    dgemm(
        a_form, b_form, &out.rows, &out.columns, &inner, &scale, a.data, &a.stride, b.data,
        &b.stride, &kept, out.data, &out.stride,
    )


cdef inline void add_square(Block out, double scale, Block a, char* form, double kept) nogil:
    """out = scale * a * transpose(a) + kept * out; with the form "T", transpose(a) * a."""
    cdef int inner = a.columns if form[0] == b"N" else a.rows
    dsyrk("L", form, &out.rows, &inner, &scale, a.data, &a.stride, &kept, out.data, &out.stride)


cdef inline void symmetric_product(Block out, double scale, Block symmetric, Block b) nogil:
    cdef double kept = 0
    dsymm(
        "L", "L", &out.rows, &out.columns, &scale, symmetric.data, &symmetric.stride, b.data,
        &b.stride, &kept, out.data, &out.stride,
    )


cdef inline void divide(Block out, Block lower, char* form) nogil:
    """out = out * inverse(lower), or that of its transpose."""
    cdef double one = 1
    dtrsm(
        "R", "L", form, "N", &out.rows, &out.columns, &one, lower.data, &lower.stride, out.data,
        &out.stride,
    )
