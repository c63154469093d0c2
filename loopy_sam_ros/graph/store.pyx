"""The factor graph's growing arrays, and its factors evaluated at any point."""

from libc.math cimport isfinite

from loopy_sam_ros.graph.blocks cimport copy, dot, fill, multiply
from loopy_sam_ros.graph.models cimport (
    BETWEEN, BETWEEN_3D, MAX_BLOCK, MAX_DIM, POSE, POSE_PRIOR_3D, XYZ, evaluate_model, loss_cost,
    store_value, whiten
)

from loopy_sam_ros.graph.kinds import ENDS, Factor

# By kind of variable: the numbers in a value, in its stored form, and in an update.
cdef int[4] VALUE_SIZE = [3, 2, 7, 3]
cdef int[4] STORED_SIZE = [5, 2, 7, 3]
cdef int[4] DIM = [3, 2, 6, 3]
# By kind of factor: the numbers in a measurement and in a residual, and the kinds it joins.
cdef int[11] MEASUREMENT_SIZE = [3, 2, 3, 2, 2, 4, 7, 7, 3, 6, 3]
cdef int[11] ROWS = [3, 2, 3, 2, 2, 2, 6, 6, 3, 3, 2]
cdef vector[int] FIRST_KIND = [ENDS[kind][0] for kind in Factor]
cdef vector[int] SECOND_KIND = [-1 if ENDS[kind][1] is None else ENDS[kind][1] for kind in Factor]


cdef int check_numbers(const double* numbers, Py_ssize_t size, int expected, str name) except -1:
    cdef Py_ssize_t i
    if size != expected:
        raise ValueError(f"this {name} needs {expected} numbers, not {size}")
    for i in range(size):
        if not isfinite(numbers[i]):
            raise ValueError(f"a {name} must be finite")
    return 0


cdef int check_kind(int kind, int count) except -1:
    if not 0 <= kind < count:
        raise ValueError(f"unknown kind {kind}")
    return 0


cdef inline void hold_rotation(double* jacobian, int rows, int dim) nogil:
    cdef int k, positions = 3 if dim == 6 else 2
    for k in range(rows if dim else 0):
        fill(jacobian + k * dim + positions, 0, dim - positions)


cdef inline void evaluate(GraphStore graph, int index, const double* stored, Linear* raw) nogil:
    cdef FactorRecord* factor = &graph.factor[index]
    evaluate_model(
        factor.kind,
        stored + graph.variable[factor.first].value_at,
        stored + graph.variable[max(factor.second, 0)].value_at,
        &graph.data[factor.data_at + factor.rows * factor.rows],
        raw,
    )


cdef class GraphStore:
    @property
    def variable_count(self):
        return self.variable.size()

    @property
    def factor_count(self):
        return self.factor.size()

    cdef int check_variable(self, Py_ssize_t index) except -1:
        if not 0 <= index < <Py_ssize_t>self.variable.size():
            raise IndexError(f"the graph has no variable {index}")
        return 0

    cdef int shared_dim(self, vector[int]* variables) except -1:
        """The dimension of variables of one kind; a point's if there are none."""
        cdef size_t i
        for i in range(variables.size()):
            self.check_variable(variables[0][i])
            if self.variable[variables[0][i]].kind != self.variable[variables.front()].kind:
                raise ValueError("the variables must be of one kind")
        return 2 if variables.empty() else self.variable[variables.front()].dim

    cdef int check_factor(self, Py_ssize_t index) except -1:
        if not 0 <= index < <Py_ssize_t>self.factor.size():
            raise IndexError(f"the graph has no factor {index}")
        return 0

    cdef int push_variable(self, int kind, const double* value) except -1:
        cdef VariableRecord record
        cdef int index = self.variable.size()
        record.kind, record.dim, record.degree = kind, DIM[kind], 0
        record.value_at, record.column = self.stored.size(), self.column_owner.size()
        record.stored_size, record.active, record.held = STORED_SIZE[kind], True, False
        self.variable.push_back(record)
        self.column_owner.resize(record.column + record.dim, index)
        self.stored.resize(record.value_at + STORED_SIZE[kind])
        store_value(kind, value, &self.stored[record.value_at])
        return index

    cdef int push_factor(
        self, int kind, int first, int second, const double* measurement,
        const double* whitener, int loss, double loss_scale
    ) except -1:
        cdef FactorRecord record
        cdef int second_kind = -1, index = self.factor.size()
        self.check_variable(first)
        if second != -1:
            self.check_variable(second)
            second_kind = self.variable[second].kind
        if self.variable[first].kind != FIRST_KIND[kind] or second_kind != SECOND_KIND[kind]:
            raise ValueError(f"{Factor(kind).name} cannot join variables {first} and {second}")
        if not (self.variable[first].active and (second == -1 or self.variable[second].active)):
            raise ValueError("a factor cannot join a removed variable")
        if first == second:
            raise ValueError(f"a factor cannot join variable {first} to itself")
        if not loss_scale > 0:
            raise ValueError("a loss scale must be positive")
        record.kind, record.rows, record.active = kind, ROWS[kind], True
        record.first, record.second, record.data_at = first, second, self.data.size()
        record.loss, record.loss_scale = loss, loss_scale
        self.factor.push_back(record)
        self.data.resize(
            record.data_at + record.rows * record.rows
            + (STORED_SIZE[<int>POSE] if kind == BETWEEN else MEASUREMENT_SIZE[kind])
        )
        self.write_factor(index, measurement, whitener)
        self.variable[first].degree += 1
        if second != -1:
            self.variable[second].degree += 1
        return index

    cdef void write_factor(self, int index, const double* measurement, const double* whitener):
        cdef FactorRecord* factor = &self.factor[index]
        cdef int area = factor.rows * factor.rows
        cdef double* data = &self.data[factor.data_at]
        copy(whitener, data, area)
        if factor.kind == BETWEEN or factor.kind == BETWEEN_3D or factor.kind == POSE_PRIOR_3D:
            store_value(FIRST_KIND[factor.kind], measurement, data + area)
        else:
            copy(measurement, data + area, MEASUREMENT_SIZE[factor.kind])

    cdef void linearize(self, int index, const double* stored, double weight, Linear* out) nogil:
        """The whitened and weighted residual and Jacobians at the values in `stored`."""
        cdef FactorRecord* factor = &self.factor[index]
        cdef const double* whitener = &self.data[factor.data_at]
        cdef int first_dim = self.variable[factor.first].dim
        cdef int second_dim = self.variable[factor.second].dim if factor.second >= 0 else 0
        cdef Linear raw
        evaluate(self, index, stored, &raw)
        if second_dim == 2:
            whiten(&raw, whitener, weight, out, 2, 3, 2)
        elif factor.kind == BETWEEN:
            whiten(&raw, whitener, weight, out, 3, 3, 3)
        elif second_dim == 6:
            whiten(&raw, whitener, weight, out, 6, 6, 6)
        else:
            whiten(&raw, whitener, weight, out, factor.rows, first_dim, second_dim)
        if self.rotations_held:
            hold_rotation(out.first, out.rows, first_dim)
            hold_rotation(out.second, out.rows, 0 if factor.kind == XYZ else second_dim)
        if self.variable[factor.first].held:
            fill(out.first, 0, MAX_BLOCK)
        if second_dim and self.variable[factor.second].held:
            fill(out.second, 0, MAX_BLOCK)

    cdef double residual(self, int index, const double* stored, double* out) nogil:
        """Write the whitened residual, and return its squared size."""
        cdef int rows = self.factor[index].rows
        cdef Linear raw
        evaluate(self, index, stored, &raw)
        multiply(&self.data[self.factor[index].data_at], raw.residual, 1, out, rows, rows, 1)
        return dot(out, out, rows)

    cdef int check_value(self, int kind, const double* value, Py_ssize_t size) except -1:
        check_kind(kind, sizeof(DIM) // sizeof(int))
        return check_numbers(value, size, VALUE_SIZE[kind], "value")

    cdef int check_data(
        self, int kind, const double* measurement, Py_ssize_t size, const double* whitener,
        Py_ssize_t area
    ) except -1:
        check_kind(kind, FIRST_KIND.size())
        check_numbers(measurement, size, MEASUREMENT_SIZE[kind], "measurement")
        return check_numbers(whitener, area, ROWS[kind] * ROWS[kind], "whitener")

    def add_variable(self, int kind, vector[double] value):
        self.check_value(kind, value.data(), value.size())
        return self.push_variable(kind, value.data())

    def add_factor(
        self, int kind, int first, int second, vector[double] measurement,
        vector[double] whitener, int loss=0, double loss_scale=1.0
    ):
        self.check_data(
            kind, measurement.data(), measurement.size(), whitener.data(), whitener.size()
        )
        return self.push_factor(
            kind, first, second, measurement.data(), whitener.data(), loss, loss_scale
        )

    def remove_factors(self, vector[int] indices):
        cdef FactorRecord* factor
        cdef size_t i
        for i in range(indices.size()):
            self.check_factor(indices[i])
        for i in range(indices.size()):
            factor = &self.factor[indices[i]]
            if factor.active:
                factor.active = False
                self.removed.push_back(indices[i])
                self.variable[factor.first].degree -= 1
                if factor.second >= 0:
                    self.variable[factor.second].degree -= 1

    def remove_variable(self, int index):
        self.check_variable(index)
        if self.variable[index].degree:
            raise ValueError(f"variable {index} still has factors; remove them first")
        self.variable[index].active = False

    def hold(self, vector[int] variables):
        cdef size_t i
        for i in range(variables.size()):
            self.check_variable(variables[i])
        for i in range(self.variable.size()):
            self.variable[i].held = False
        for i in range(variables.size()):
            self.variable[variables[i]].held = True

    def removed_since(self, size_t start):
        return [self.removed[i] for i in range(start, self.removed.size())]

    def set_loss(self, vector[int] factors, int loss, double loss_scale=1.0):
        cdef size_t i
        if not loss_scale > 0:
            raise ValueError("a loss scale must be positive")
        for i in range(factors.size()):
            self.check_factor(factors[i])
            self.factor[factors[i]].loss, self.factor[factors[i]].loss_scale = loss, loss_scale

    cdef int value_size(self, int variable):
        return VALUE_SIZE[self.variable[variable].kind]

    cdef (int, int) factor_shape(self, int kind) except *:
        """The numbers in a measurement and in a residual."""
        check_kind(kind, FIRST_KIND.size())
        return MEASUREMENT_SIZE[kind], ROWS[kind]

    def value(self, int index):
        self.check_variable(index)
        cdef const double* value = &self.stored[self.variable[index].value_at]
        return tuple([value[i] for i in range(self.value_size(index))])

    def chi2(self, bint robust=False):
        cdef double total = 0, square
        cdef double residual[MAX_DIM]
        cdef size_t i
        with nogil:
            for i in range(self.factor.size()):
                if self.factor[i].active:
                    square = self.residual(i, self.stored.data(), residual)
                    if robust:
                        square = loss_cost(self.factor[i].loss, self.factor[i].loss_scale, square)
                    total += square
        return total
