# Whole numpy arrays, indexed in place. Typed memoryviews do the same, but each module that names
# one takes several times as long to build. A view is valid while its array lives.

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer


cdef extern from * namespace "loopy":
    """
    #ifndef LOOPY_VIEWS
    #define LOOPY_VIEWS
    #include <cstdlib>
    namespace loopy {
    inline size_t checked(size_t index, size_t count) {
    #ifdef _GLIBCXX_ASSERTIONS
        if (index >= count) std::abort();
    #endif
        return index;
    }
    template <typename T> struct View {
        T* data = nullptr;
        size_t count = 0;
        T& operator[](size_t index) const { return data[checked(index, count)]; }
    };
    template <typename T> struct Rows {
        T* data = nullptr;
        size_t count = 0, width = 0;
        View<T> operator[](size_t index) const {
            View<T> row;
            row.data = data + checked(index, count) * width;
            row.count = width;
            return row;
        }
    };
    }
    #endif
    """
    cdef cppclass View[T]:
        T* data
        size_t count
        T& operator[](size_t) nogil

    # A row spans every axis but the first.
    cdef cppclass Rows[T]:
        T* data
        size_t count, width
        View[T] operator[](size_t) nogil


cdef inline void* checked_data(object array, char code, size_t count, size_t width) except? NULL:
    """The start of a contiguous array that must have this shape and this `struct` type code."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef void* data = view.buf
    cdef bint fits = (
        view.format[0] == code and view.ndim > 0 and <size_t>view.shape[0] == count
        and <size_t>view.len == count * width * view.itemsize
    )
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(f"expected an array of {count} x {width} items of type {code:c}")
    return data


cdef inline object writable(object array):
    """For a caller's array that is about to be written through a view."""
    if not array.flags.writeable:
        raise ValueError("the array is read-only")
    return array


cdef inline View[double] double_view(object array, size_t count) except *:
    cdef View[double] view
    view.data, view.count = <double*>checked_data(array, b"d", count, 1), count
    return view


cdef inline View[int] int_view(object array, size_t count) except *:
    cdef View[int] view
    view.data, view.count = <int*>checked_data(array, b"i", count, 1), count
    return view


cdef inline View[char] flag_view(object array, size_t count) except *:
    cdef View[char] view
    view.data, view.count = <char*>checked_data(array, b"?", count, 1), count
    return view


cdef inline Rows[double] double_rows(object array, size_t count, size_t width) except *:
    cdef Rows[double] rows
    rows.data = <double*>checked_data(array, b"d", count, width)
    rows.count, rows.width = count, width
    return rows


cdef inline Rows[int] int_rows(object array, size_t count, size_t width) except *:
    cdef Rows[int] rows
    rows.data = <int*>checked_data(array, b"i", count, width)
    rows.count, rows.width = count, width
    return rows
