"""The shape of a whole graph's Cholesky factor: an elimination order, cut into dense panels."""

from libcpp.algorithm cimport sort

from loopy_sam_ros.graph.store cimport FactorRecord
from loopy_sam_ros.sparse.ordering cimport MinimumDegree, Span

# A panel takes in a further variable while it holds at most this share of zeros, and a few more.
cdef double ZERO_SHARE = 0.1
cdef int FREE_ZEROS = 60


cdef void find_order(GraphStore graph, MinimumDegree ordering, vector[int]* last) nogil:
    cdef FactorRecord* factor
    cdef size_t i
    ordering.reset(graph.variable.size())
    for i in range(last.size()):
        ordering.vertex[last[0][i]].last = True
    for i in range(graph.factor.size()):
        factor = &graph.factor[i]
        if factor.active and factor.second >= 0:
            ordering.add_edge(factor.first, factor.second)
    ordering.run()


cdef vector[int] parents(MinimumDegree ordering) nogil:
    """By variable: the first of its separator to be eliminated, or -1."""
    cdef vector[int] rank, parent
    cdef int i, variable, other, count = ordering.order.size()
    rank.resize(count)
    parent.resize(count, -1)
    for i in range(count):
        rank[ordering.order[i]] = i
    for variable in range(count):
        for i in range(ordering.separator[variable].size):
            other = ordering.members[ordering.separator[variable].start + i]
            if parent[variable] < 0 or rank[other] < rank[parent[variable]]:
                parent[variable] = other
    return parent


cdef vector[int] post_order(MinimumDegree ordering, vector[int]* parent) nogil:
    """The same L, with each subtree in one piece, and its last child right before a parent."""
    cdef vector[int] size, end, order
    cdef int i, variable, above, count = parent.size(), roots_end = count
    size.resize(count, 1)
    end.resize(count)
    order.resize(count)
    for i in range(count):
        variable = ordering.order[i]
        if parent[0][variable] >= 0:
            size[parent[0][variable]] += size[variable]
    for i in range(count - 1, -1, -1):
        variable = ordering.order[i]
        above = parent[0][variable]
        if above < 0:
            end[variable], roots_end = roots_end - 1, roots_end - size[variable]
        else:
            end[variable], end[above] = end[above] - 1, end[above] - size[variable]
        order[end[variable]] = variable
    return order


cdef int rows_below(GraphStore graph, MinimumDegree ordering, int variable) nogil:
    cdef Span separator = ordering.separator[variable]
    cdef int i, count = 0
    for i in range(separator.size):
        count += graph.variable[ordering.members[separator.start + i]].dim
    return count


cdef void close_panel(Supernodes self, MinimumDegree ordering, int first, int variable) nogil:
    """End the panel that runs from column `first` through this variable."""
    cdef Span separator = ordering.separator[variable]
    cdef Supernode node
    cdef int i, j, other
    node.first, node.rows_at, node.panel_at = first, self.rows.size(), self.nonzeros
    node.width = self.position[variable] + self.graph.variable[variable].dim - first
    for i in range(node.width):
        self.rows.push_back(first + i)
        self.owner.push_back(self.node.size())
    for i in range(separator.size):
        other = ordering.members[separator.start + i]
        for j in range(self.graph.variable[other].dim):
            self.rows.push_back(self.position[other] + j)
    sort(self.rows.begin() + node.rows_at + node.width, self.rows.end())
    node.height = self.rows.size() - node.rows_at
    self.node.push_back(node)
    self.nonzeros += <Py_ssize_t>node.width * node.height
    for i in range(node.width):
        self.multiplications += <double>(node.height - i) * (node.height - i) / 2


cdef void cut_panels(Supernodes self, MinimumDegree ordering) nogil:
    cdef vector[int] parent = parents(ordering), order = post_order(ordering, &parent)
    cdef int i, variable, dim, width, below, earlier_below = 0, column = 0, first = 0
    cdef double zeros = 0
    self.position.resize(order.size())
    for i in range(<int>order.size()):
        self.position[order[i]] = column
        column += self.graph.variable[order[i]].dim
    for i in range(<int>order.size()):
        variable = order[i]
        dim, width = self.graph.variable[variable].dim, self.position[variable] - first
        below = rows_below(self.graph, ordering, variable)
        zeros += <double>width * (dim + below - earlier_below)
        if i and (
            parent[order[i - 1]] != variable
            or zeros > FREE_ZEROS + ZERO_SHARE * (width + dim) * (width / 2.0 + below)
        ):
            close_panel(self, ordering, first, order[i - 1])
            first, zeros = self.position[variable], 0
        earlier_below = below
    if not order.empty():
        close_panel(self, ordering, first, order.back())


cdef class Supernodes:
    def __init__(self, GraphStore graph not None, vector[int] last):
        cdef MinimumDegree ordering = MinimumDegree()
        cdef size_t i
        self.graph = graph
        for i in range(last.size()):
            graph.check_variable(last[i])
        with nogil:
            find_order(graph, ordering, &last)
            cut_panels(self, ordering)
