"""Where things should appear and how surely, and which sighting is of which."""

import numpy as np

cimport cython
from libc.math cimport M_PI, cos, exp, hypot, log, sin

from loopy_sam_ros.frontend.sightings cimport Sighting
from loopy_sam_ros.graph.blocks cimport add_scaled, copy, multiply
from loopy_sam_ros.graph.buffers cimport doubles
from loopy_sam_ros.graph.grouped_pairing cimport IN_DOUBT, NO_GROUP, NO_TARGET, Option, Spot
from loopy_sam_ros.graph.planar cimport add_carried, to_inner
from loopy_sam_ros.graph.views cimport View, int_view

UNMATCHED, AMBIGUOUS = NO_TARGET, IN_DOUBT
# A match stands when it leads every alternative by this log likelihood.
cdef double CLEAR_LEAD = 2
# A landmark is vague when its gate would hold this many trees by chance.
cdef double VAGUE_CHANCE = 0.5
# The share of sightings taken to be of something that is not in the map.
cdef double NEW_SHARE = 0.3
# Real errors have heavier tails than a Gaussian, so matching allows this many times their sigmas.
cdef double SIGHTING_TAILS = 1.5
MOTION_TAILS = 2.0
cdef int LEAST_SLIP_MATCHES = 3


cdef inline void turn_block(double* block, Py_ssize_t stride, int dim, const double* pose) nogil:
    """A block of covariance, from the map's axes to those of a stored pose."""
    cdef double c = pose[3], s = pose[4]
    cdef double* row
    cdef int i
    for i in range(dim):
        row = block + i * stride
        row[0], row[1] = c * row[0] + s * row[1], c * row[1] - s * row[0]
    for i in range(dim):
        row = block + i
        row[0], row[stride] = c * row[0] + s * row[stride], c * row[stride] - s * row[0]


def expect(surroundings, vector[double] diameters, pose, pose_covariance):
    points, own, groups, shared = surroundings
    cdef int a, b, i, count = diameters.size(), size = len(shared)
    cdef const double* place = doubles(points, 2 * count)
    cdef const double* spread = doubles(own, 4 * count)
    cdef const double* common = doubles(pose_covariance, 9)
    cdef View[int] group = int_view(groups, count)
    cdef double base[5]
    cdef double* block
    cdef Expectation expected = Expectation()
    base[0], base[1], base[2] = pose
    base[3], base[4] = cos(base[2]), sin(base[2])
    expected.reset(size // 3)
    expected.diameters.swap(diameters)
    expected.spot.resize(count)
    for i in range(count):
        if not 0 <= group[i] < expected.groups:
            raise ValueError("a point names no group")
        to_inner(base, place + 2 * i, expected.spot[i].at, 2)
        copy(spread + 4 * i, expected.spot[i].own, 4)
        turn_block(expected.spot[i].own, 2, 2, base)
        expected.spot[i].group = group[i]
    copy(doubles(shared, expected.shared.size()), expected.shared.data(), expected.shared.size())
    for a in range(0, size, 3):
        for b in range(0, size, 3):
            block = &expected.shared[a * size + b]
            for i in range(3):
                add_scaled(common + 3 * i, 1, block + i * size, 3)
            turn_block(block, size, 3, base)
    return expected


@cython.final
cdef class Expectation:
    cdef void reset(self, int groups):
        self.groups = groups
        self.spot.clear()
        self.diameters.clear()
        self.shared.assign(9 * groups * groups, 0)

    cdef int widen(self, sigmas, double scale, bint by_group) except -1:
        """As `add_drift`. With `by_group`, group n has been through n + 1 such motions."""
        cdef int a, b, i, size = 3 * self.groups
        cdef double variance
        for i in range(3):
            variance = (scale * <double>sigmas[i]) ** 2
            for a in range(self.groups):
                for b in range(self.groups):
                    self.shared[(3 * a + i) * size + 3 * b + i] += variance * (
                        1 + min(a, b) if by_group else 1
                    )
        return 0

    def add_drift(self, sigmas, double scale):
        self.widen(sigmas, scale, False)

    def covariances(self):
        cdef size_t i, count = self.spot.size()
        cdef int size = 3 * self.groups
        cdef Spot* spot
        cdef const double* block
        blocks = np.empty((count, 2, 2))
        cdef double* out = doubles(blocks, 4 * count)
        for i in range(count):
            spot = &self.spot[i]
            copy(spot.own, out + 4 * i, 4)
            block = &self.shared[3 * spot.group * (size + 1)]
            add_carried(block, size, spot.at, spot.at, 1, out + 4 * i, 2, 2)
        return blocks

    def as_arrays(self):
        cdef size_t i, count = self.spot.size()
        points, own = np.empty((count, 2)), np.empty((count, 2, 2))
        for i in range(count):
            copy(self.spot[i].at, doubles(points, 2 * count) + 2 * i, 2)
            copy(self.spot[i].own, doubles(own, 4 * count) + 4 * i, 4)
        return points, own, np.reshape(self.shared, (3 * self.groups, 3 * self.groups))


cdef int count_matched(vector[int]* targets):
    cdef size_t i
    cdef int count = 0
    for i in range(targets.size()):
        count += targets[0][i] >= 0
    return count


@cython.final
cdef class Matcher:
    def __init__(self, double gate_probability):
        self.gate, self.usual_count = -2 * log(1 - gate_probability), 1
        self.search = GroupedSearch()

    def note(self, Sightings sightings not None):
        cdef size_t i
        cdef Sighting* sighting
        self.reach *= 0.999
        for i in range(sightings.row.size()):
            sighting = &sightings.row[i]
            self.reach = max(
                self.reach, hypot(sighting.x - sightings.sensor_x, sighting.y - sightings.sensor_y)
            )
        self.usual_count += 0.05 * (sightings.row.size() - self.usual_count)

    @property
    def log_density(self):
        return log(NEW_SHARE * self.usual_count / (M_PI / 2 * self.reach * self.reach))

    @property
    def vague_determinant(self):
        cdef double area = VAGUE_CHANCE * NEW_SHARE / exp(self.log_density)
        return (area / (M_PI * self.gate)) ** 2

    cdef vector[int] pair(self, Sightings sightings, Expectation expected) except *:
        cdef GroupedSearch search = self.search
        cdef double most_bonus = -self.log_density, tails = SIGHTING_TAILS * SIGHTING_TAILS
        cdef Sighting* sighting
        cdef Option* option
        cdef size_t i
        search.gate, search.vague_determinant = self.gate, self.vague_determinant
        search.least_lead, search.groups = CLEAR_LEAD, expected.groups
        search.target, search.shared = expected.spot, expected.shared
        search.query.resize(sightings.row.size())
        with nogil:
            for i in range(sightings.row.size()):
                sighting = &sightings.row[i]
                search.query[i].at[0], search.query[i].at[1] = sighting.x, sighting.y
                multiply(&tails, sighting.covariance, 1, search.query[i].own, 1, 1, 4)
                search.query[i].group = NO_GROUP
            search.list_options()
            for i in range(search.options.size()):
                option = &search.options[i]
                sighting = &sightings.row[option.query]
                option.bonus = most_bonus - diameter_penalty(
                    sighting.diameter, sighting.diameter_sigma, expected.diameters[option.target]
                )
            search.run()
        return search.match

    def match(
        self, Sightings sightings not None, Expectation expected not None, int usual_matches,
        sigmas, double slip_scale
    ):
        cdef vector[int] slipped, targets = self.pair(sightings, expected)
        cdef int matched = count_matched(&targets)
        usual_matches = min(usual_matches, <int>sightings.row.size())
        if usual_matches >= LEAST_SLIP_MATCHES and 2 * matched < usual_matches:
            expected.widen(sigmas, slip_scale, False)
            slipped = self.pair(sightings, expected)
            if count_matched(&slipped) >= max(2 * matched, LEAST_SLIP_MATCHES):
                return slipped, True
        return targets, False
