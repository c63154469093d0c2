"""A local map of small pieces of surface, and the alignment of a cloud to it."""

import numpy as np

cimport cython
from libc.math cimport fabs, floor, sqrt
from libcpp.vector cimport vector

from loopy_sam_ros.frontend.scans.cloud cimport (
    EMPTY, LOOSE, POST, SURFACE, Cloud, Frame, Point, frame_at, frame_of, length, placed
)
from loopy_sam_ros.graph.blocks cimport add_gram, dot, fill
from loopy_sam_ros.graph.buffers cimport doubles
from loopy_sam_ros.graph.models cimport set3
from loopy_sam_ros.graph.planar cimport invert3

cdef enum:
    BUCKETS = 16384

# A point is paired with the nearest surfel within this distance, and merged with one this near.
cdef double REACH_M = 0.4
cdef double MERGE_M = 0.07
cdef double LEAST_COSINE = 0.7  # between the normals of one surface
cdef double MOST_AVERAGED = 30
cdef double SURE_HITS = 3
# A point's noise across a surface, what each metre of range adds, and its noise on a post.
cdef double SURFACE_SIGMA_M = 0.02
cdef double SIGMA_GROWTH = 0.002
cdef double POST_SIGMA_M = 0.06
# Points share errors, so that any number of them count as no more than this many.
cdef double MOST_INDEPENDENT = 60
# The robust loss narrows from the first width, in metres, to the last, in sigmas.
cdef double FIRST_WIDTH_M = 0.25
cdef double NARROWING = 0.55
cdef double LAST_WIDTH = 2.5
cdef double PRIOR_WIDTH = 2
cdef int MOST_ITERATIONS = 15

cdef struct Surfel:
    Point point
    double hits
    double scatter  # the mean square of what has struck near it, across it
    double seen_at
    int next  # in its bucket

cdef struct Pair:
    const Surfel* surfel
    double residual[2]  # the second is zero on a surface
    double jacobian[6]
    double variance
    double trust


cdef inline long long cell_of(double value) nogil:
    return <long long>floor(value / REACH_M)


cdef inline int bucket_of(long long column, long long row) nogil:
    return (column * 181 + row) & (BUCKETS - 1)


cdef inline bint is_alike(const Point* point, const Point* surfel) nogil:
    if surfel.shape == POST:
        return point.shape != LOOSE
    cdef double cosine = point.nx * surfel.nx + point.ny * surfel.ny
    return cosine > (LEAST_COSINE if point.shape == SURFACE else 0)


cdef inline double weight_of(const Pair* pair, double width) nogil:
    """Geman and McClure's. `width` is in metres."""
    cdef double scale = max(width * width, LAST_WIDTH * LAST_WIDTH * pair.variance)
    cdef double share = scale / (scale + dot(pair.residual, pair.residual, 2))
    return share * share


@cython.final
cdef class SurfelMap:
    cdef vector[Surfel] surfel
    cdef vector[int] head

    def __init__(self):
        self.head.resize(BUCKETS, -1)

    def __len__(self):
        return self.surfel.size()

    cdef int nearest(self, const Point* point) nogil:
        cdef long long left = cell_of(point.x) - 1, bottom = cell_of(point.y) - 1, column, row
        cdef double dx, dy, least = REACH_M * REACH_M
        cdef int at, best = -1
        for column in range(left, left + 3):
            for row in range(bottom, bottom + 3):
                at = self.head[bucket_of(column, row)]
                while at >= 0:
                    dx, dy = self.surfel[at].point.x - point.x, self.surfel[at].point.y - point.y
                    if dx * dx + dy * dy < least and is_alike(point, &self.surfel[at].point):
                        least, best = dx * dx + dy * dy, at
                    at = self.surfel[at].next
        return best

    cdef void file(self, Surfel surfel) nogil:
        cdef int bucket = bucket_of(cell_of(surfel.point.x), cell_of(surfel.point.y))
        surfel.next, self.head[bucket] = self.head[bucket], self.surfel.size()
        self.surfel.push_back(surfel)

    cdef bint absorb(self, Surfel* surfel, const Point* point, double now) nogil:
        """False if the point is too far off to be part of it."""
        cdef Point* own = &surfel.point
        cdef double dx = point.x - own.x, dy = point.y - own.y, across = dx * own.nx + dy * own.ny
        cdef bint is_merged = length(dx, dy) < MERGE_M
        if surfel.seen_at == now:
            return is_merged
        cdef double share = 1 / (min(surfel.hits, MOST_AVERAGED) + 1)
        cdef double square = across * across if own.shape == SURFACE else (dx * dx + dy * dy) / 2
        surfel.scatter += share * (square - surfel.scatter)
        if square < MERGE_M * MERGE_M:
            surfel.hits, surfel.seen_at = surfel.hits + 1, now
        if is_merged and own.shape == POST:
            own.x, own.y = own.x + share * dx, own.y + share * dy
        elif is_merged and point.shape == SURFACE:
            own.x, own.y = own.x + share * across * own.nx, own.y + share * across * own.ny
            dx, dy = own.nx + share * (point.nx - own.nx), own.ny + share * (point.ny - own.ny)
            own.nx, own.ny = dx / length(dx, dy), dy / length(dx, dy)
        if is_merged and point.is_trunk:
            own.is_trunk = True
        return is_merged

    def insert(self, Cloud cloud not None, pose, double now):
        cdef Frame frame = frame_of(pose)
        cdef Surfel new
        cdef size_t i
        cdef int at
        new.hits, new.seen_at = 1, now
        with nogil:
            for i in range(cloud.point.size()):
                if cloud.point[i].shape < LOOSE:
                    new.point = placed(&frame, &cloud.point[i])
                    at = self.nearest(&new.point)
                    new.scatter = self.surfel[at].scatter if at >= 0 else 0
                    if at < 0 or not self.absorb(&self.surfel[at], &new.point, now):
                        self.file(new)

    cdef const Surfel* best_known(self, const Point* point) nogil:
        """Of the surfels that the point is on or right behind, the one that was struck most."""
        cdef long long left = cell_of(point.x) - 1, bottom = cell_of(point.y) - 1, column, row
        cdef const Surfel* best = NULL
        cdef const Surfel* each
        cdef double dx, dy, across
        cdef int at
        for column in range(left, left + 3):
            for row in range(bottom, bottom + 3):
                at = self.head[bucket_of(column, row)]
                while at >= 0:
                    each, at = &self.surfel[at], self.surfel[at].next
                    dx, dy = point.x - each.point.x, point.y - each.point.y
                    across = dx * each.point.nx + dy * each.point.ny
                    if (
                        fabs(dx * each.point.ny - dy * each.point.nx) < MERGE_M
                        and -REACH_M < across < max(3 * sqrt(each.scatter), SURFACE_SIGMA_M)
                        and is_alike(point, &each.point) and (not best or each.hits > best.hits)
                    ):
                        best = each
        return best

    def cleaned(self, Cloud cloud not None, pose):
        cdef Frame frame = frame_of(pose), back = frame_at(0, 0, -frame.yaw)
        cdef Cloud clean = cloud.moved((0, 0, 0))
        cdef const Surfel* surfel
        cdef Point* own
        cdef Point point, normal
        cdef double across
        cdef size_t i
        for i in range(clean.point.size()):
            own = &clean.point[i]
            if own.shape == EMPTY:
                continue
            point = placed(&frame, own)
            surfel = self.best_known(&point)
            if not surfel or surfel.hits <= SURE_HITS:
                if own.unrest < 0 and own.shape != LOOSE:
                    own.shape = EMPTY
            elif surfel.point.shape == SURFACE:
                normal = placed(&back, &surfel.point)
                across = (point.x - surfel.point.x) * surfel.point.nx
                across += (point.y - surfel.point.y) * surfel.point.ny
                own.x, own.y = own.x - across * normal.nx, own.y - across * normal.ny
        return clean

    def forget(self, double unsure_before, double before):
        cdef vector[Surfel] old
        cdef size_t i
        old.swap(self.surfel)
        self.head.assign(BUCKETS, -1)
        for i in range(old.size()):
            if old[i].seen_at >= (before if old[i].hits >= SURE_HITS else unsure_before):
                self.file(old[i])

    cdef bint pair_up(self, const Frame* frame, const Point* local, Pair* pair) nogil:
        """The Jacobian is by the pose's x, y and yaw in the map."""
        if local.shape > LOOSE:
            return False
        cdef Point point = placed(frame, local)
        cdef int at = self.nearest(&point)
        if at < 0:
            return False
        pair.surfel = &self.surfel[at]
        cdef const Point* own = &pair.surfel.point
        cdef double dx = point.x - own.x, dy = point.y - own.y, sigma = POST_SIGMA_M
        cdef double x = point.x - frame.x, y = point.y - frame.y
        if own.shape == SURFACE:
            pair.residual[0], pair.residual[1] = dx * own.nx + dy * own.ny, 0
            sigma = SURFACE_SIGMA_M
            set3(pair.jacobian, own.nx, own.ny, x * own.ny - y * own.nx)
            set3(pair.jacobian + 3, 0, 0, 0)
        else:
            pair.residual[0], pair.residual[1] = dx, dy
            set3(pair.jacobian, 1, 0, -y)
            set3(pair.jacobian + 3, 0, 1, x)
        pair.variance = max(sigma * sigma, pair.surfel.scatter)
        pair.variance += SIGMA_GROWTH * SIGMA_GROWTH * (x * x + y * y)
        pair.trust = min(pair.surfel.hits / SURE_HITS, 1.0)
        return True

    cdef double gather(
        self, Cloud cloud, const Frame* frame, double width, size_t stride, double* normal,
        double* pull
    ) nogil:
        """The normal equations. Returns how many points fit."""
        cdef double weight, fits = 0, weights = 0
        cdef Pair pair
        cdef size_t i = 0
        fill(normal, 0, 9)
        fill(pull, 0, 3)
        while i < cloud.point.size():
            if self.pair_up(frame, &cloud.point[i], &pair):
                weight = weight_of(&pair, width)
                fits, weights = fits + weight, weights + weight * pair.trust
                weight *= pair.trust / pair.variance
                add_gram(pair.jacobian, pair.jacobian, weight, normal, 3, 2, 3, 3)
                add_gram(pair.jacobian, pair.residual, -weight, pull, 1, 2, 3, 1)
            i += stride
        weight = stride / (1 + stride * weights / MOST_INDEPENDENT)
        for i in range(9):
            normal[i] *= weight
        set3(pull, weight * pull[0], weight * pull[1], weight * pull[2])
        return stride * fits

    def align(self, Cloud cloud not None, start, expected, sigmas, size_t most_points):
        cdef Frame frame = frame_of(start), prior = frame_of(expected)
        cdef double shift_sigma, turn_sigma, weight, fits = 0, width = FIRST_WIDTH_M
        cdef double normal[9]
        cdef double pull[3]
        cdef double step[3]
        cdef size_t stride = 1 + cloud.point.size() // (most_points + 1)
        cdef int i
        shift_sigma, turn_sigma = sigmas
        with nogil:
            for _ in range(MOST_ITERATIONS):
                fits = self.gather(cloud, &frame, width, stride, normal, pull)
                # Wheels slip, so the prior gives way once the scan plainly disagrees.
                set3(step, prior.x - frame.x, prior.y - frame.y, prior.yaw - frame.yaw)
                for i in range(3):
                    weight = shift_sigma * shift_sigma if i < 2 else turn_sigma * turn_sigma
                    weight += (dot(step, step, 2) if i < 2 else step[2] ** 2) / PRIOR_WIDTH ** 2
                    normal[4 * i] += 1 / weight
                    pull[i] += step[i] / weight
                invert3(normal, normal)
                for i in range(3):
                    step[i] = dot(normal + 3 * i, pull, 3)
                frame = frame_at(frame.x + step[0], frame.y + step[1], frame.yaw + step[2])
                weight = length(step[0], step[1]) + 5 * fabs(step[2])
                if width < LAST_WIDTH * SURFACE_SIGMA_M and weight < 0.001:
                    break
                width = min(NARROWING * width, max(10 * weight, 0.04))
        return (frame.x, frame.y, frame.yaw), fits

    def information(self, Cloud cloud not None, pose):
        cdef Frame frame = frame_of(pose), local = frame_at(0, 0, -frame.yaw)
        sums = np.zeros((2, 3, 3))
        cdef double* matrices = doubles(sums, 18)
        cdef double* normal
        cdef double own[6]
        cdef double apart[6]
        cdef double weight
        cdef double weights[2]
        cdef const Point* point
        cdef Point turned
        cdef Pair pair
        cdef size_t i
        cdef int j, part
        fill(weights, 0, 2)
        with nogil:
            for i in range(cloud.point.size()):
                point = &cloud.point[i]
                if not self.pair_up(&frame, point, &pair) or pair.surfel.point.shape != point.shape:
                    continue
                weight = weight_of(&pair, 0) * pair.trust * pair.trust
                turned = placed(&local, &pair.surfel.point)
                if point.shape == SURFACE:
                    set3(own, point.nx, point.ny, point.x * point.ny - point.y * point.nx)
                    set3(apart, turned.nx, turned.ny, point.x * turned.ny - point.y * turned.nx)
                    for j in range(3):
                        own[j], apart[j] = (own[j] + apart[j]) / 2, own[j] - apart[j]
                        own[j + 3] = apart[j + 3] = 0
                else:
                    set3(own, 1, 0, -point.y)
                    set3(own + 3, 0, 1, point.x)
                    fill(apart, 0, 6)
                for part in range(1 if point.is_trunk or pair.surfel.point.is_trunk else 2):
                    normal, weights[part] = matrices + 9 * part, weights[part] + weight
                    add_gram(own, own, weight / pair.variance, normal, 3, 2, 3, 3)
                    # Noise in the normals would pass for a hold along a smooth wall.
                    add_gram(apart, apart, -0.5 * weight / pair.variance, normal, 3, 2, 3, 3)
            for j in range(18):
                matrices[j] /= 1 + weights[j // 9] / MOST_INDEPENDENT
        return sums
