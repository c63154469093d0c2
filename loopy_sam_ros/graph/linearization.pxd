from loopy_sam_ros.graph.growing cimport Growing
from loopy_sam_ros.graph.models cimport Linear
from loopy_sam_ros.graph.store cimport GraphStore


cdef class Linearization:
    cdef readonly GraphStore graph
    cdef Growing[double] point  # laid out like the graph's values
    cdef Growing[double] delta  # by scalar column: the estimate's step from the point
    cdef Growing[float] weight  # by factor, from its robust loss; 0 once it is out of the system
    cdef Growing[float] error  # by factor, as last measured; sized by whoever measures
    cdef Growing[float] square  # by factor: its squared residual, as last measured
    cdef readonly double total_error
    cdef readonly double chi2

    cdef void extend(self) nogil
    cdef void linearize(self, int factor, Linear* out) nogil
    cdef void predict(self, int factor, Linear* out) nogil
    cdef void adopt(self, Linearization other, int variable) nogil
    cdef void publish(self, int variable) nogil
    cdef void move_point(self, int variable, const double* shift) nogil
    cdef void reweigh(self, int factor) nogil
    cdef void measure_error(self, int factor) nogil
    cdef void forget_error(self, int factor) nogil
    cdef void set_error(self, int factor, double error) nogil
