"""The LZF compression of PCD files."""

from cpython.bytearray cimport PyByteArray_AS_STRING


def unpack(bytes packed not None, Py_ssize_t size):
    unpacked = bytearray(size)
    cdef const unsigned char* source = packed
    cdef unsigned char* out = <unsigned char*>PyByteArray_AS_STRING(unpacked)
    cdef Py_ssize_t i, count, back, at = 0, done = 0, end = len(packed)
    with nogil:
        while at + 1 < end:
            count, back, at = source[at] >> 5, source[at] & 31, at + 1
            if count == 0:  # a run of bytes as they are
                count = back + 1
                if at + count > end or done + count > size:
                    break
                for i in range(count):
                    out[done + i] = source[at + i]
                at += count
            else:
                if count == 7 and at + 1 < end:
                    count, at = count + source[at], at + 1
                count, back, at = count + 2, (back << 8) + source[at] + 1, at + 1
                if back > done or done + count > size:
                    break
                for i in range(count):
                    out[done + i] = out[done + i - back]
            done += count
    if done != size:
        raise ValueError("its compressed data is damaged")
    return unpacked
