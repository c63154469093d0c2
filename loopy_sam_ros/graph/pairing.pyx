"""Jointly compatible, one-to-one pairing of two sets of points, by beam search.

All the points share one Gaussian. A pairing says that a query and a target are the same point.
Its gain is the log of how much likelier that is than the query being something new, given the
pairs before it. So a shared error, such as the robot's heading, is paid for only once.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, M_PI, log, sqrt
from libcpp.algorithm cimport sort
from libcpp.pair cimport pair
from libcpp.vector cimport vector

from loopy_sam_ros.graph.blocks cimport dot

cdef enum:
    MAX_GIVEN = 12  # pairs that later ones are conditioned on; by then the shared error is known
    MAX_OPTIONS = 24  # targets tried for one query

# A hypothesis this far behind the best, in log likelihood, is given up.
cdef double PRUNE_MARGIN = 14

# One pair, and through `parent` the hypothesis that it extends.
cdef struct Node:
    int parent
    int query
    int target
    int given  # the pairs up to this one that later ones are conditioned on
    double whitened[2]
    double factor[2][2 * MAX_GIVEN + 2]  # its two rows of the Cholesky factor

ctypedef pair[double, int] Ranked  # minus the score, and a node or a point


@cython.final
cdef class Search:
    cdef const double[:, ::1] points
    cdef const double[:, ::1] covariance
    cdef const double[:, ::1] bonus
    cdef int queries
    cdef double gate
    cdef vector[Node] node
    cdef vector[Ranked] beam
    cdef vector[Ranked] grown
    cdef vector[vector[Ranked]] options
    cdef vector[int] given
    cdef vector[int] taken  # by target: the last hypothesis found to use it
    cdef int visit

    cdef inline double cross(self, Node* a, int i, Node* b, int j) nogil:
        """An entry of the covariance between two pairs' differences."""
        cdef int aq = 2 * a.query + i, at = 2 * (self.queries + a.target) + i
        cdef int bq = 2 * b.query + j, bt = 2 * (self.queries + b.target) + j
        return (
            self.covariance[aq, bq] - self.covariance[aq, bt]
            - self.covariance[at, bq] + self.covariance[at, bt]
        )

    cdef double condition(self, Node* new) nogil:
        """Fill in a pair, conditioned on those in `given`. Returns its gain, or -inf if gated."""
        cdef int i, j, k, at, size = 2 * self.given.size()
        cdef double gap[2]
        cdef Node* old
        for i in range(2):
            gap[i] = self.points[new.query, i] - self.points[self.queries + new.target, i]
            for k in range(<int>self.given.size()):
                old = &self.node[self.given[k]]
                for j in range(2):
                    at = 2 * k + j
                    new.factor[i][at] = (
                        self.cross(new, i, old, j) - dot(new.factor[i], old.factor[j], at)
                    ) / old.factor[j][at]
                    gap[i] -= new.factor[i][at] * old.whitened[j]
        cdef double xx = self.cross(new, 0, new, 0) - dot(new.factor[0], new.factor[0], size)
        cdef double xy = self.cross(new, 0, new, 1) - dot(new.factor[0], new.factor[1], size)
        cdef double yy = self.cross(new, 1, new, 1) - dot(new.factor[1], new.factor[1], size)
        if not (xx > 0 and xx * yy > xy * xy):
            return -INFINITY
        cdef double a = sqrt(xx), b = xy / a, c = sqrt(yy - b * b)
        new.factor[0][size], new.factor[1][size], new.factor[1][size + 1] = a, b, c
        new.whitened[0] = gap[0] / a
        new.whitened[1] = (gap[1] - b * new.whitened[0]) / c
        cdef double distance = dot(new.whitened, new.whitened, 2)
        if not distance < self.gate:
            return -INFINITY
        return self.bonus[new.query, new.target] - distance / 2 - log(2 * M_PI * a * c)

    cdef vector[Ranked] list_options(self) nogil:
        """Gate every pair alone. Returns the queries that have options, the surest first."""
        cdef vector[Ranked] order
        cdef Node new
        cdef double gain
        cdef int query, target
        self.options.resize(self.queries)
        for query in range(self.queries):
            for target in range(self.bonus.shape[1]):
                new.query, new.target = query, target
                gain = self.condition(&new)
                if gain > -INFINITY:
                    self.options[query].push_back(Ranked(-gain, target))
            if not self.options[query].empty():
                sort(self.options[query].begin(), self.options[query].end())
                self.options[query].resize(min(<int>self.options[query].size(), <int>MAX_OPTIONS))
                order.push_back(Ranked(self.options[query][0].first, query))
        sort(order.begin(), order.end())
        return order

    cdef void extend(self, Ranked hypothesis, int query) nogil:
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
            gain = self.condition(&new)
            if hypothesis.first - gain < self.beam[0].first + PRUNE_MARGIN:
                self.grown.push_back(Ranked(hypothesis.first - gain, self.node.size()))
                self.node.push_back(new)

    cdef void run(self, size_t width) nogil:
        cdef vector[Ranked] order = self.list_options()
        cdef size_t i, k
        self.taken.resize(self.bonus.shape[1], 0)
        self.beam.push_back(Ranked(0, -1))
        for i in range(order.size()):
            self.grown.clear()
            for k in range(self.beam.size()):
                self.extend(self.beam[k], order[i].second)
            sort(self.grown.begin(), self.grown.end())
            self.grown.resize(min(self.grown.size(), width))
            while self.grown.back().first > self.grown[0].first + PRUNE_MARGIN:
                self.grown.pop_back()
            self.beam.swap(self.grown)

    cdef vector[int] targets_of(self, int at) nogil:
        cdef vector[int] targets
        targets.resize(self.queries, -1)
        while at >= 0:
            targets[self.node[at].query] = self.node[at].target
            at = self.node[at].parent
        return targets


def pair_points(
    const double[:, ::1] points, const double[:, ::1] covariance, const double[:, ::1] bonus,
    double gate, size_t width
):
    cdef Search search = Search()
    cdef vector[int] best, rival
    cdef int query, count = bonus.shape[0], size = 2 * (count + bonus.shape[1])
    cdef size_t k
    if 2 * points.shape[0] != size or covariance.shape[0] != size or covariance.shape[1] != size:
        raise ValueError("the points, their covariance and the bonuses differ in size")
    search.points, search.covariance, search.bonus = points, covariance, bonus
    search.queries, search.gate = count, gate
    targets, margins = np.empty(count, np.intc), np.empty(count)
    cdef int[::1] target = targets
    cdef double[::1] margin = margins
    with nogil:
        search.run(width if width > 2 else 2)
        best = search.targets_of(search.beam[0].second)
        for query in range(count):
            target[query], margin[query] = best[query], PRUNE_MARGIN
        for k in range(1, search.beam.size()):
            rival = search.targets_of(search.beam[k].second)
            for query in range(count):
                if rival[query] != best[query]:
                    margin[query] = min(margin[query], search.beam[k].first - search.beam[0].first)
    return targets, margins, -search.beam[0].first
