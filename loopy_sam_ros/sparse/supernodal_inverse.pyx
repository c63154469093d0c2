"""Exact covariances from a supernodal factor, without inverting it."""

import numpy as np

from libcpp.algorithm cimport sort
from libcpp.vector cimport vector

from loopy_sam_ros.graph.blocks cimport add_scaled, copy
from loopy_sam_ros.graph.buffers cimport doubles
from loopy_sam_ros.sparse.dense cimport (
    Block, add_product, add_square, block, column_of, divide, part, symmetric_product
)
from loopy_sam_ros.sparse.supernodal cimport SupernodalCholesky, panel
from loopy_sam_ros.sparse.supernodes cimport Supernode


cdef int check(SupernodalCholesky factor, vector[int]* variables) except -1:
    cdef size_t i
    factor.check_graph()
    if factor.entries.empty() and not variables.empty():
        raise ValueError("take a step first, which factorizes")
    for i in range(variables.size()):
        factor.graph.check_variable(variables[0][i])
    return 0


cdef inline Block zeros(vector[double]* numbers, int rows, int columns) nogil:
    numbers.assign(<size_t>rows * columns, 0)
    return block(numbers.data(), rows, columns, rows)


cdef void invert_on_pattern(SupernodalCholesky factor, double* inverse) nogil:
    """The covariance wherever L has an entry, by Takahashi's recursion from the root down.

    `inverse` may be L's own storage.
    """
    cdef vector[double] gain_numbers, root_numbers, square_numbers
    cdef Block own, out, gain, root, square, cross
    cdef Supernode* node
    cdef int i, j, width, below
    for i in range(<int>factor.node.size() - 1, -1, -1):
        node = &factor.node[i]
        width, below = node.width, node.height - node.width
        own, out = panel(node, factor.entries.data()), panel(node, inverse)
        root, gain = zeros(&root_numbers, width, width), zeros(&gain_numbers, below, width)
        for j in range(width):
            column_of(root, j)[j] = 1
            copy(column_of(own, j) + width, column_of(gain, j), below)
        divide(root, own, "N")
        if below:
            divide(gain, own, "N")
        add_square(part(out, 0, 0, width, width), 1, root, "T", 0)
        if below:
            square_numbers.resize(max(square_numbers.size(), <size_t>below * below))
            square = block(square_numbers.data(), below, below, below)
            cross = part(out, width, 0, below, width)
            factor.exchange(node, inverse, square, True)
            symmetric_product(cross, -1, square, gain)
            add_product(part(out, 0, 0, width, width), -1, gain, "T", cross, "N", 1)


def marginals(SupernodalCholesky factor not None, vector[int] variables, bint consume=False):
    cdef vector[double] inverse
    cdef Supernode* node
    cdef Block own
    cdef size_t k, size = 0
    cdef int i, j, at, dim
    check(factor, &variables)
    for k in range(variables.size()):
        size = max(size, <size_t>factor.graph.variable[variables[k]].dim)
    covariances = np.zeros((variables.size(), size, size))
    cdef double* out = doubles(covariances, variables.size() * size * size)
    with nogil:
        if not variables.empty():
            inverse.resize(0 if consume else factor.nonzeros)
            invert_on_pattern(factor, factor.entries.data() if consume else inverse.data())
            if consume:
                inverse.swap(factor.entries)
        for k in range(variables.size()):
            at, dim = factor.position[variables[k]], factor.graph.variable[variables[k]].dim
            node = &factor.node[factor.owner[at]]
            own = part(panel(node, inverse.data()), at - node.first, at - node.first, dim, dim)
            for i in range(dim):
                for j in range(dim):
                    out[(k * size + i) * size + j] = column_of(own, min(i, j))[max(i, j)]
    return covariances


cdef vector[int] paths_to_root(SupernodalCholesky factor, vector[int]* columns) nogil:
    cdef vector[char] is_listed
    cdef vector[int] path
    cdef Supernode* node
    cdef size_t i
    cdef int index
    is_listed.resize(factor.node.size(), False)
    for i in range(columns.size()):
        index = factor.owner[columns[0][i]]
        while index >= 0 and not is_listed[index]:
            is_listed[index], node = True, &factor.node[index]
            path.push_back(index)
            index = -1
            if node.height > node.width:
                index = factor.owner[factor.rows[node.rows_at + node.width]]
    sort(path.begin(), path.end())
    return path


cdef void write_joint(SupernodalCholesky factor, vector[int]* columns, Block out) nogil:
    # With L * Y = the chosen unit columns, the covariance is transpose(Y) * Y. Y is zero off the
    # paths to the root. It is held transposed, so that each of its rows lies in one piece.
    cdef vector[int] path = paths_to_root(factor, columns), place
    cdef vector[double] y_numbers, pushed_numbers
    cdef Supernode* node
    cdef Block own, mine, pushed
    cdef int i, j, below, count = 0
    place.resize(factor.owner.size())
    for i in range(<int>path.size()):
        node = &factor.node[path[i]]
        for j in range(node.width):
            place[node.first + j], count = count, count + 1
    cdef Block y = zeros(&y_numbers, out.rows, count)
    for i in range(out.rows):
        column_of(y, place[columns[0][i]])[i] = 1
    for i in range(<int>path.size()):
        node = &factor.node[path[i]]
        own, below = panel(node, factor.entries.data()), node.height - node.width
        mine = part(y, 0, place[node.first], y.rows, node.width)
        pushed = zeros(&pushed_numbers, y.rows, below)
        divide(mine, own, "T")
        add_product(pushed, 1, mine, "N", part(own, node.width, 0, below, node.width), "T", 0)
        for j in range(below):
            count = place[factor.rows[node.rows_at + node.width + j]]
            add_scaled(column_of(pushed, j), -1, column_of(y, count), y.rows)
    add_square(out, 1, y, "N", 0)
    for j in range(out.rows):
        for i in range(j):
            column_of(out, j)[i] = column_of(out, i)[j]


def joint_covariance(SupernodalCholesky factor not None, vector[int] variables):
    cdef vector[int] columns
    cdef size_t i
    cdef int j
    check(factor, &variables)
    for i in range(variables.size()):
        for j in range(factor.graph.variable[variables[i]].dim):
            columns.push_back(factor.position[variables[i]] + j)
    cdef int size = columns.size()
    covariance = np.empty((size, size))
    cdef Block out = block(doubles(covariance, <Py_ssize_t>size * size), size, size, size)
    with nogil:
        write_joint(factor, &columns, out)
    return covariance
