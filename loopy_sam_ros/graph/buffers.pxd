# Small numpy arrays as pointers. A memoryview costs more to make than most steps' arithmetic.

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer


cdef inline double* doubles(object array, Py_ssize_t count) except? NULL:
    """The numbers of a contiguous array that must hold this many. Valid while the array lives."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef double* numbers = <double*>view.buf
    cdef bint fits = view.format[0] == b"d" and <size_t>view.len == count * sizeof(double)
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(f"expected an array of {count} doubles")
    return numbers
