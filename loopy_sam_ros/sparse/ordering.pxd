from libcpp.vector cimport vector

cdef struct Vertex:
    int first_link  # heads the list of its neighbours and cliques
    int degree  # a lower bound
    int before  # in its bucket
    int after
    int seen_at
    bint eliminated
    bint last

cdef struct Link:
    int target  # a vertex, or ~clique
    int next

cdef struct Span:
    Py_ssize_t start
    int size


cdef class MinimumDegree:
    cdef vector[Vertex] vertex
    cdef vector[Link] link
    cdef vector[Span] clique
    cdef vector[char] absorbed
    cdef vector[int] members
    cdef vector[int] head
    cdef vector[int] tail
    cdef int lowest
    cdef int visit

    # The result: the vertices in order, and each one's separator as a span of `members`.
    cdef vector[int] order
    cdef vector[Span] separator

    cdef void reset(self, int count) nogil
    cdef void add_edge(self, int a, int b) nogil
    cdef void add_clique(self, const int* vertices, int size) nogil
    cdef void run(self) nogil
