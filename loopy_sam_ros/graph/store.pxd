from libcpp.vector cimport vector

from loopy_sam_ros.graph.growing cimport Growing
from loopy_sam_ros.graph.models cimport Linear

cdef struct VariableRecord:
    int value_at  # in `stored`
    int column  # its first scalar column in the linear system
    int degree  # the factors on it
    unsigned char kind
    unsigned char dim
    unsigned char stored_size
    unsigned char active
    unsigned char held

cdef struct FactorRecord:
    Py_ssize_t data_at  # in `data`: the whitener, then the measurement
    int first
    int second  # -1 for a unary factor
    float loss_scale
    unsigned char kind
    unsigned char rows
    unsigned char loss
    unsigned char active


cdef class GraphStore:
    cdef Growing[VariableRecord] variable
    cdef Growing[FactorRecord] factor
    cdef Growing[double] stored
    cdef Growing[double] data
    cdef Growing[int] column_owner
    cdef vector[int] removed  # factors, in the order of their removal
    cdef public bint rotations_held

    cdef int push_variable(self, int kind, const double* value) except -1
    cdef int push_factor(
        self, int kind, int first, int second, const double* measurement,
        const double* whitener, int loss, double loss_scale
    ) except -1
    cdef void write_factor(self, int index, const double* measurement, const double* whitener)
    cdef int check_variable(self, Py_ssize_t index) except -1
    cdef int shared_dim(self, vector[int]* variables) except -1
    cdef int check_factor(self, Py_ssize_t index) except -1
    cdef int check_value(self, int kind, const double* value, Py_ssize_t size) except -1
    cdef int check_data(
        self, int kind, const double* measurement, Py_ssize_t size, const double* whitener,
        Py_ssize_t area
    ) except -1
    cdef int value_size(self, int variable)
    cdef (int, int) factor_shape(self, int kind) except *
    cdef void linearize(self, int index, const double* stored, double weight, Linear* out) nogil
    cdef double residual(self, int index, const double* stored, double* out) nogil
