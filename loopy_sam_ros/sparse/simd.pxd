# Portable vector arithmetic, by the extensions that GCC and Clang share.

cdef extern from *:
    """
    typedef double loopy_four __attribute__((vector_size(32), aligned(8), may_alias));
    #if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
    #define LOOPY_WIDE __attribute__((flatten, target_clones("avx2", "default")))
    #else
    #define LOOPY_WIDE
    #endif
    """
    # Four doubles. Cython takes it for one, which lets it through + and *.
    ctypedef double four "loopy_four"
    # A function that returns this is built for AVX2 as well, and the processor picks. Without
    # fused multiply-adds, both builds give the same bits.
    ctypedef int wide_int "LOOPY_WIDE int"
