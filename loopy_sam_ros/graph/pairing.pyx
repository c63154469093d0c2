"""Jointly compatible, one-to-one pairing of two sets of points, by beam search.

All the points share one Gaussian. A pairing says that a query and a target are the same point.
Its gain is the log of how much likelier that is than the query being something new, given the
pairs before it. So a shared error, such as the robot's heading, is paid for only once.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, M_PI, log, sqrt
from libcpp.algorithm cimport sort

from loopy_sam_ros.graph.blocks cimport copy, dot
from loopy_sam_ros.graph.buffers cimport doubles

cdef enum:
    MAX_OPTIONS = 24  # targets tried for one query

# A hypothesis this far behind the best, in log likelihood, is given up.
cdef double PRUNE_MARGIN = 14


cdef inline double cross(Search self, Node* a, int i, Node* b, int j) nogil:
    """An entry of the covariance between two pairs' differences."""
    cdef int aq = 2 * a.query + i, at = 2 * (self.queries + a.target) + i
    cdef int bq = 2 * b.query + j, bt = 2 * (self.queries + b.target) + j
    cdef const double* of_query = &self.covariance[aq * self.points.size()]
    cdef const double* of_target = &self.covariance[at * self.points.size()]
    return of_query[bq] - of_query[bt] - of_target[bq] + of_target[bt]


cdef inline double gap_of(Search self, Node* node, int i) nogil:
    return self.points[2 * node.query + i] - self.points[2 * (self.queries + node.target) + i]


cdef inline bint is_hopeless(Search self, Node* node) nogil:
    """A quick test that spares most pairs the square roots."""
    cdef double x = gap_of(self, node, 0), y = gap_of(self, node, 1)
    cdef double spread = cross(self, node, 0, node, 0) + cross(self, node, 1, node, 1)
    return x * x + y * y > self.gate * spread


cdef double condition(Search self, Node* new) nogil:
    """Fill in a pair, conditioned on those in `given`. Returns its gain, or -inf if gated."""
    cdef int i, j, k, at, size = 2 * self.given.size()
    cdef double gap[2]
    cdef Node* old
    for i in range(2):
        gap[i] = gap_of(self, new, i)
        for k in range(<int>self.given.size()):
            old = &self.node[self.given[k]]
            for j in range(2):
                at = 2 * k + j
                new.factor[i][at] = (
                    cross(self, new, i, old, j) - dot(new.factor[i], old.factor[j], at)
                ) / old.factor[j][at]
                gap[i] -= new.factor[i][at] * old.whitened[j]
    cdef double xx = cross(self, new, 0, new, 0) - dot(new.factor[0], new.factor[0], size)
    cdef double xy = cross(self, new, 0, new, 1) - dot(new.factor[0], new.factor[1], size)
    cdef double yy = cross(self, new, 1, new, 1) - dot(new.factor[1], new.factor[1], size)
    if not (xx > 0 and xx * yy > xy * xy):
        return -INFINITY
    cdef double a = sqrt(xx), b = xy / a, c = sqrt(yy - b * b)
    new.factor[0][size], new.factor[1][size], new.factor[1][size + 1] = a, b, c
    new.whitened[0] = gap[0] / a
    new.whitened[1] = (gap[1] - b * new.whitened[0]) / c
    cdef double distance = dot(new.whitened, new.whitened, 2)
    if not distance < self.gate:
        return -INFINITY
    return self.bonus[new.query * self.targets + new.target] - distance / 2 - log(2 * M_PI * a * c)


cdef vector[Ranked] list_options(Search self) nogil:
    """Gate every pair alone. Returns the queries that have options, the surest first."""
    cdef vector[Ranked] order
    cdef Node new
    cdef double gain
    cdef int query, target
    self.given.clear()
    self.options.resize(self.queries)
    for query in range(self.queries):
        self.options[query].clear()
        for target in range(self.targets):
            new.query, new.target = query, target
            gain = -INFINITY if is_hopeless(self, &new) else condition(self, &new)
            if gain > -INFINITY:
                self.options[query].push_back(Ranked(-gain, target))
        if not self.options[query].empty():
            sort(self.options[query].begin(), self.options[query].end())
            self.options[query].resize(min(<int>self.options[query].size(), <int>MAX_OPTIONS))
            order.push_back(Ranked(self.options[query][0].first, query))
    sort(order.begin(), order.end())
    return order


cdef void extend(Search self, Ranked hypothesis, int query) nogil:
    cdef int at = hypothesis.second
    cdef size_t k
    cdef Node new
    cdef double gain
    self.visit += 1
    self.given.resize(min(self.node[at].given, <int>MAX_GIVEN) if at >= 0 else 0)
    while at >= 0:
        self.taken[self.node[at].target] = self.visit
        if self.node[at].given <= MAX_GIVEN:
            self.given[self.node[at].given - 1] = at
        at = self.node[at].parent
    self.grown.push_back(hypothesis)
    for k in range(self.options[query].size()):
        new.parent, new.query = hypothesis.second, query
        new.target, new.given = self.options[query][k].second, self.given.size() + 1
        if self.taken[new.target] == self.visit:
            continue
        gain = condition(self, &new)
        if hypothesis.first - gain < self.beam[0].first + PRUNE_MARGIN:
            self.grown.push_back(Ranked(hypothesis.first - gain, self.node.size()))
            self.node.push_back(new)


cdef vector[int] targets_of(Search self, int at) nogil:
    cdef vector[int] targets
    targets.resize(self.queries, -1)
    while at >= 0:
        targets[self.node[at].query] = self.node[at].target
        at = self.node[at].parent
    return targets


cdef void conclude(Search self) nogil:
    cdef vector[int] rival
    cdef size_t k
    cdef int query
    self.match = targets_of(self, self.beam[0].second)
    self.lead.assign(self.queries, PRUNE_MARGIN)
    for k in range(1, self.beam.size()):
        rival = targets_of(self, self.beam[k].second)
        for query in range(self.queries):
            if rival[query] != self.match[query]:
                self.lead[query] = min(self.lead[query], self.beam[k].first - self.beam[0].first)


@cython.final
cdef class Search:
    cdef void reset(self, int queries, int targets) nogil:
        self.queries, self.targets = queries, targets
        self.points.resize(2 * (queries + targets))
        self.covariance.assign(self.points.size() * self.points.size(), 0)
        self.bonus.resize(queries * targets)

    cdef double run(self, double gate, size_t width) nogil:
        """Returns the total gain."""
        cdef size_t i, k
        self.gate, self.visit = gate, 0
        cdef vector[Ranked] order = list_options(self)
        self.node.clear()
        self.taken.assign(self.targets, 0)
        self.beam.assign(1, Ranked(0, -1))
        for i in range(order.size()):
            self.grown.clear()
            for k in range(self.beam.size()):
                extend(self, self.beam[k], order[i].second)
            sort(self.grown.begin(), self.grown.end())
            self.grown.resize(min(self.grown.size(), width if width > 2 else 2))
            while self.grown.back().first > self.grown[0].first + PRUNE_MARGIN:
                self.grown.pop_back()
            self.beam.swap(self.grown)
        conclude(self)
        return -self.beam[0].first


cdef int take(array, vector[double]* numbers) except -1:
    array = np.ascontiguousarray(array, float)
    copy(doubles(array, numbers.size()), numbers.data(), numbers.size())
    return 0


def pair_points(points, covariance, bonus, double gate, size_t width):
    cdef Search search = Search()
    cdef double gain
    search.reset(bonus.shape[0], bonus.shape[1])
    take(points, &search.points)
    take(covariance, &search.covariance)
    take(bonus, &search.bonus)
    with nogil:
        gain = search.run(gate, width)
    return np.array(search.match, np.intc), np.array(search.lead), gain
