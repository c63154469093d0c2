# Gaussians in information form, stored flat: the vector, then the matrix by rows.

from libc.math cimport sqrt

from loopy_sam_ros.graph.blocks cimport add_gram, copy, dot, fill
from loopy_sam_ros.graph.models cimport MAX_BLOCK, Linear

cdef enum:
    GAUSSIAN_SIZE = 12  # of a planar pose's
    WIDEST_GAUSSIAN = 42  # of a pose's in space


cdef inline int gaussian_size(int dim) nogil:
    return dim * (dim + 1)


cdef inline double forward_solve(double* matrix, double* right, int dim, int columns) nogil:
    """Factorize `matrix` as L * transpose(L) in place, and turn `right` into inverse(L) * right.

    Directions without information are left out. Returns the determinant, or 0 if there were any.
    """
    cdef int i, j, k
    cdef double pivot, scale, determinant = 1
    for i in range(dim):
        pivot = matrix[i * dim + i]
        for k in range(i):
            pivot -= matrix[i * dim + k] * matrix[i * dim + k]
        if pivot > 1e-12 * matrix[i * dim + i] and pivot > 0:
            scale = 1 / sqrt(pivot)
            determinant *= pivot
        else:
            scale = determinant = 0
        matrix[i * dim + i] = scale  # the diagonal holds reciprocals
        for j in range(i + 1, dim):
            for k in range(i):
                matrix[j * dim + i] -= matrix[j * dim + k] * matrix[i * dim + k]
            matrix[j * dim + i] *= scale
        for j in range(columns):
            for k in range(i):
                right[i * columns + j] -= matrix[i * dim + k] * right[k * columns + j]
            right[i * columns + j] *= scale
    return determinant


cdef inline double solve_mean(const double* gaussian, double* mean, int dim, double floor) nogil:
    """Returns the matrix's determinant, or 0 if some direction has under `floor` information."""
    cdef double factor[MAX_BLOCK]
    cdef int i, k
    copy(gaussian, mean, dim)
    copy(gaussian + dim, factor, dim * dim)
    cdef double determinant = forward_solve(factor, mean, dim, 1)
    for i in range(dim - 1, -1, -1):
        if factor[i * dim + i] * factor[i * dim + i] * floor > 1:
            return 0
        for k in range(i + 1, dim):
            mean[i] -= factor[k * dim + i] * mean[k]
        mean[i] *= factor[i * dim + i]
    return determinant


cdef inline void add_potential(
    const double* jacobian, const double* residual, double* gaussian, int rows, int dim
) nogil:
    """Add what a factor says of one variable when the other stays at its linearization point."""
    add_gram(jacobian, residual, -1, gaussian, 1, rows, dim, 1)
    add_gram(jacobian, jacobian, 1, gaussian + dim, dim, rows, dim, dim)


cdef inline void message_sized(
    const double* sender, const double* receiver, const double* residual, const double* cavity,
    double* out, int rows, int dim, int out_dim
) nogil:
    cdef double joined[WIDEST_GAUSSIAN]
    cdef double right[WIDEST_GAUSSIAN]  # the coupling to the receiver, then the vector
    cdef int i, j, k, columns = out_dim + 1
    copy(cavity, joined, gaussian_size(dim))
    add_potential(sender, residual, joined, rows, dim)
    fill(right, 0, dim * columns)
    add_gram(sender, receiver, 1, right, columns, rows, dim, out_dim)
    for i in range(dim):
        right[i * columns + out_dim] = joined[i]
    forward_solve(joined + dim, right, dim, columns)
    fill(out, 0, gaussian_size(out_dim))
    add_potential(receiver, residual, out, rows, out_dim)
    for k in range(dim):
        for i in range(out_dim):
            out[i] -= right[k * columns + i] * right[k * columns + out_dim]
            for j in range(out_dim):
                out[out_dim + i * out_dim + j] -= right[k * columns + i] * right[k * columns + j]


cdef inline void make_message(
    Linear* linear, bint to_second, const double* cavity, double* out, int dim, int out_dim
) nogil:
    """Join the sender's cavity with the factor, and marginalize the sender out.

    The cavity is the sender's belief without this factor. `dim` is 0 for a unary factor.
    """
    cdef const double* sender = linear.second
    cdef const double* receiver = linear.first
    if to_second:
        sender, receiver = receiver, sender
    if dim == 3 and out_dim == 3:
        message_sized(sender, receiver, linear.residual, cavity, out, 3, 3, 3)
    elif dim == 3 and out_dim == 2:
        message_sized(sender, receiver, linear.residual, cavity, out, 2, 3, 2)
    elif dim == 2:
        message_sized(sender, receiver, linear.residual, cavity, out, 2, 2, 3)
    elif dim == 6 and out_dim == 6:
        message_sized(sender, receiver, linear.residual, cavity, out, 6, 6, 6)
    elif dim:
        message_sized(sender, receiver, linear.residual, cavity, out, linear.rows, dim, out_dim)
    else:
        fill(out, 0, gaussian_size(out_dim))
        add_potential(receiver, linear.residual, out, linear.rows, out_dim)


cdef inline void set_mean(double* gaussian, const double* mean, int dim) nogil:
    """Keep its matrix, and give it the vector that puts its mean here."""
    cdef int i
    for i in range(dim):
        gaussian[i] = dot(gaussian + dim + i * dim, mean, dim)
