"""The storage of R in R * delta = rhs: one block row for each variable, linked into a tree.

A row's separator holds the later variables that it has entries for. Every separator lies on the
path from its row to the root, so an update, a solve or a covariance walks just that path.
"""

from libcpp.algorithm cimport sort
from libcpp.pair cimport pair

from loopy_sam_ros.graph.store cimport FactorRecord, VariableRecord
from loopy_sam_ros.sparse.index_set cimport add


cdef class Triangle:
    def __init__(self, GraphStore graph not None):
        self.graph = graph
        self.linearization = Linearization(graph)

    @property
    def variable_count(self):
        return self.row.size()

    @property
    def factor_count(self):
        return self.next_factor.size()

    @property
    def stale_count(self):
        return self.stale.items.size()

    @property
    def nonzeros(self):
        cdef size_t variable, total = 0
        for variable in range(self.row.size()):
            total += self.row[variable].entries.size()
        return total

    cdef void append_variables(self) nogil:
        """Give each of the graph's new variables an empty row, after all others."""
        cdef size_t variable
        cdef int i
        cdef Row* row
        cdef VariableRecord* record
        self.linearization.extend()
        self.linearization.error.resize(self.graph.factor.size(), 0)
        self.linearization.square.resize(self.graph.factor.size(), 0)
        for variable in range(self.row.size(), self.graph.variable.size()):
            self.row.resize(variable + 1)
            row, record = &self.row[variable], &self.graph.variable[variable]
            for i in range(record.dim):
                row.columns.push_back(record.column + i)
            row.entries.resize(record.dim * record.dim, 0)
            row.rank, row.solved_at = self.next_rank, -1
            row.parent = row.first_child = row.next_sibling = row.previous_sibling = -1
            row.first_factor = -1
            self.next_rank += 1
        self.rhs.resize(self.graph.column_owner.size(), 0)
        self.announced.resize(self.rhs.size(), 0)
        self.slot.resize(self.rhs.size(), 0)

    cdef void attach(self, int variable) nogil:
        """Hang a row from the first-eliminated variable of its separator."""
        cdef Row* row = &self.row[variable]
        cdef int other, parent = -1
        cdef size_t at = self.graph.variable[variable].dim
        while at < row.columns.size():
            other = self.graph.column_owner[row.columns[at]]
            if parent < 0 or precedes(self, other, parent):
                parent = other
            at += self.graph.variable[other].dim
        if row.previous_sibling >= 0:
            self.row[row.previous_sibling].next_sibling = row.next_sibling
        elif row.parent >= 0:
            self.row[row.parent].first_child = row.next_sibling
        if row.next_sibling >= 0:
            self.row[row.next_sibling].previous_sibling = row.previous_sibling
        row.parent, row.previous_sibling, row.next_sibling = parent, -1, -1
        if parent >= 0:
            row.next_sibling = self.row[parent].first_child
            self.row[parent].first_child = variable
            if row.next_sibling >= 0:
                self.row[row.next_sibling].previous_sibling = variable

    cdef int own_factor(self, int factor) nogil:
        """List a factor under its first-eliminated variable, and return that variable."""
        cdef FactorRecord* record = &self.graph.factor[factor]
        cdef int owner = record.first
        if record.second >= 0 and precedes(self, record.second, owner):
            owner = record.second
        self.next_factor[factor] = self.row[owner].first_factor
        self.row[owner].first_factor = factor
        return owner

    cdef void list_separator(self, int variable, vector[int]* out) nogil:
        """Append the variables of a row's separator."""
        cdef size_t at = self.graph.variable[variable].dim
        cdef int other
        while at < self.row[variable].columns.size():
            other = self.graph.column_owner[self.row[variable].columns[at]]
            out.push_back(other)
            at += self.graph.variable[other].dim

    cdef void close_upward(self, IndexSet* chosen) nogil:
        """Add the ancestors of the chosen variables."""
        cdef size_t i = 0
        while i < chosen.items.size():
            if self.row[chosen.items[i]].parent >= 0:
                add(chosen, self.row[chosen.items[i]].parent)
            i += 1

    cdef void sort_by_rank(self, vector[int]* variables) nogil:
        cdef vector[pair[long long, int]] keys
        cdef size_t i
        keys.resize(variables.size())
        for i in range(keys.size()):
            keys[i].second = variables[0][i]
            keys[i].first = self.row[keys[i].second].rank
        sort(keys.begin(), keys.end())
        for i in range(keys.size()):
            variables[0][i] = keys[i].second

    cdef int check_variables(self, vector[int]* variables) except -1:
        cdef size_t i
        for i in range(variables.size()):
            if <size_t>variables[0][i] >= self.row.size():
                raise IndexError(f"variable {variables[0][i]} is not solved yet; update first")
        return 0
