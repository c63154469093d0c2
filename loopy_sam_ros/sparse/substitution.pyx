"""Back-substitution: for one variable, for what has changed, or for everything."""

from libc.math cimport fabs
from libcpp.vector cimport vector

from loopy_sam_ros.graph.blocks cimport copy
from loopy_sam_ros.graph.models cimport MAX_DIM, POSE, POSE_3D
from loopy_sam_ros.graph.store cimport FactorRecord, VariableRecord
from loopy_sam_ros.sparse.index_set cimport add, clear, has
from loopy_sam_ros.sparse.triangle cimport Row


cdef inline void solve_row(Triangle triangle, Row* row, int dim) nogil:
    cdef int i, j, width = row.columns.size()
    cdef const int* columns = row.columns.data()
    cdef const double* entries = row.entries.data()
    cdef double* delta = triangle.linearization.delta.data()
    cdef double totals[MAX_DIM]
    copy(&triangle.rhs[columns[0]], totals, dim)
    for j in range(dim, width):
        for i in range(dim):
            totals[i] -= entries[i * width + j] * delta[columns[j]]
    for i in range(dim - 1, -1, -1):
        for j in range(i + 1, dim):
            totals[i] -= entries[i * width + j] * totals[j]
        totals[i] = totals[i] / entries[i * width + i] if entries[i * width + i] != 0 else 0
    copy(totals, delta + columns[0], dim)


cdef void solve_path(Triangle triangle, int variable) nogil:
    """Bring one variable's delta up to date, by way of its ancestors alone."""
    while variable >= 0 and triangle.row[variable].solved_at != triangle.version:
        triangle.path.push_back(variable)
        variable = triangle.row[variable].parent
    while not triangle.path.empty():
        variable = triangle.path.back()
        triangle.path.pop_back()
        if triangle.graph.variable[variable].dim == 2:
            solve_row(triangle, &triangle.row[variable], 2)
        elif triangle.graph.variable[variable].dim == 3:
            solve_row(triangle, &triangle.row[variable], 3)
        else:
            solve_row(triangle, &triangle.row[variable], MAX_DIM)
        triangle.row[variable].solved_at = triangle.version


def solve(Triangle triangle not None, vector[int] variables):
    cdef size_t i
    triangle.check_variables(&variables)
    with nogil:
        for i in range(variables.size()):
            solve_path(triangle, variables[i])
            triangle.linearization.publish(variables[i])


def solve_all(Triangle triangle not None):
    cdef size_t variable
    with nogil:
        for variable in range(triangle.row.size()):
            solve_path(triangle, variable)
            triangle.linearization.publish(variable)


cdef inline double moved_by(Triangle triangle, int variable, bint is_turn) nogil:
    """Its largest shift or turn since a sweep last reached it."""
    cdef VariableRecord* record = &triangle.graph.variable[variable]
    cdef int i, shifts = 2 if record.kind == POSE else 3 if record.kind == POSE_3D else record.dim
    cdef const double* delta = &triangle.linearization.delta[record.column]
    cdef double largest = 0
    for i in range(shifts if is_turn else 0, record.dim if is_turn else shifts):
        largest = max(largest, fabs(delta[i] - triangle.announced[record.column + i]))
    return largest


cdef inline double turn_of(Triangle triangle, int variable) nogil:
    """Solve a variable, and return how far it has turned."""
    solve_path(triangle, variable)
    triangle.linearization.publish(variable)
    return moved_by(triangle, variable, True)


def check_factors(Triangle triangle not None, size_t start):
    cdef size_t factor
    cdef FactorRecord* record
    cdef double turn = 0
    with nogil:
        for factor in range(start, triangle.next_factor.size()):
            record = &triangle.graph.factor[factor]
            if record.active:
                turn = max(turn, turn_of(triangle, record.first))
                if record.second >= 0:
                    turn = max(turn, turn_of(triangle, record.second))
                triangle.linearization.measure_error(factor)
    return turn


cdef bint depends_on_marked(Triangle triangle, int variable) nogil:
    cdef Row* row = &triangle.row[variable]
    cdef size_t j
    for j in range(triangle.graph.variable[variable].dim, row.columns.size()):
        if has(&triangle.marks, triangle.graph.column_owner[row.columns[j]]):
            return True
    return False


cdef inline void visit(Triangle triangle, int variable, double metres, double radians) nogil:
    cdef VariableRecord* record = &triangle.graph.variable[variable]
    cdef int factor = triangle.row[variable].first_factor
    solve_path(triangle, variable)
    triangle.linearization.publish(variable)
    if moved_by(triangle, variable, False) > metres or moved_by(triangle, variable, True) > radians:
        add(&triangle.marks, variable)
        add(&triangle.stale, variable)
        copy(
            &triangle.linearization.delta[record.column], &triangle.announced[record.column],
            record.dim,
        )
    while factor >= 0 and has(&triangle.stale, variable):
        if triangle.graph.factor[factor].active:
            triangle.linearization.measure_error(factor)
        factor = triangle.next_factor[factor]


def sweep(Triangle triangle not None, double metres, double radians):
    cdef vector[int] pending
    cdef size_t i
    cdef int variable, child, visited = 0
    with nogil:
        triangle.close_upward(&triangle.unswept)
        for i in range(triangle.unswept.items.size()):
            if triangle.row[triangle.unswept.items[i]].parent < 0:
                pending.push_back(triangle.unswept.items[i])
        while not pending.empty():
            variable = pending.back()
            pending.pop_back()
            visit(triangle, variable, metres, radians)
            visited += 1
            child = triangle.row[variable].first_child
            while child >= 0:
                if depends_on_marked(triangle, child):
                    add(&triangle.stale, child)
                    pending.push_back(child)
                elif has(&triangle.unswept, child):
                    pending.push_back(child)
                child = triangle.row[child].next_sibling
        clear(&triangle.unswept)
        clear(&triangle.marks)
    return visited
