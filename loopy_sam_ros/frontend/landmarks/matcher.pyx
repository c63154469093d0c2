"""Where things should appear and how surely, and which sighting is of which."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, M_PI, cos, exp, hypot, log, sin

from loopy_sam_ros.frontend.sightings cimport Sighting
from loopy_sam_ros.graph.blocks cimport copy
from loopy_sam_ros.graph.buffers cimport doubles

UNMATCHED, AMBIGUOUS = NO_TARGET, IN_DOUBT
HYPOTHESES = 24
# A match stands when it leads every alternative by this log likelihood.
cdef double CLEAR_LEAD = 2
# A landmark is vague when its gate would hold this many trees by chance. Matches with vague ones
# close a loop, which is tried at every step, so together they must gain this log likelihood.
cdef double VAGUE_CHANCE = 0.5
LOOP_GAIN = 10.0
# The share of sightings taken to be of something that is not in the map.
cdef double NEW_SHARE = 0.3
# Real errors have heavier tails than a Gaussian, so matching allows this many times their sigmas.
cdef double SIGHTING_TAILS = 1.5
MOTION_TAILS = 2.0
cdef int LEAST_SLIP_MATCHES = 3


cdef inline void to_base(
    const double* point, const double* pose, Py_ssize_t stride, const double* lever, double c,
    double s, double* out
) nogil:
    """The change in a landmark's seen position, from changes in it and the pose."""
    cdef double dx = point[0] - pose[0], dy = point[stride] - pose[stride]
    out[0] = c * dx + s * dy + lever[1] * pose[2 * stride]
    out[stride] = c * dy - s * dx - lever[0] * pose[2 * stride]


def expect(landmarks, vector[double] diameters, joint, pose, previous):
    cdef Py_ssize_t i, k, size = 2 * diameters.size(), wide = size + 3
    cdef const double* place = doubles(landmarks, size)
    cdef const double* given = doubles(joint, wide * wide)
    cdef double x = pose[0], y = pose[1], c = cos(pose[2]), s = sin(pose[2]), dx, dy
    cdef double previous_x = previous[0], previous_y = previous[1]
    cdef vector[double] lever, half
    cdef Expectation expected = Expectation()
    expected.reset(diameters.size())
    expected.diameters.swap(diameters)
    half.resize(size * wide)
    for i in range(0, size, 2):
        dx, dy = place[i] - x, place[i + 1] - y
        expected.points[i], expected.points[i + 1] = c * dx + s * dy, c * dy - s * dx
        lever.push_back(expected.points[i] - previous_x)
        lever.push_back(expected.points[i + 1] - previous_y)
    # Jacobian * joint * transpose(Jacobian): first down the columns, then along the rows.
    for i in range(0, size, 2):
        for k in range(wide):
            to_base(
                &given[i * wide + k], &given[size * wide + k], wide, &lever[i], c, s,
                &half[i * wide + k],
            )
    for k in range(size):
        for i in range(0, size, 2):
            to_base(
                &half[k * wide + i], &half[k * wide + size], 1, &lever[i], c, s,
                &expected.covariance[k * size + i],
            )
    return expected


@cython.final
cdef class Expectation:
    cdef int reset(self, Py_ssize_t count) except -1:
        self.count = count
        self.points.resize(2 * count)
        self.diameters.resize(count)
        self.covariance.assign(4 * count * count, 0)
        return 0

    cdef int widen(self, sigmas, double scale, const int* steps) except -1:
        """As `add_drift`, after as many motions as `steps` has for each point, or one."""
        cdef double xx = sigmas[0], yy = sigmas[1], turn = sigmas[2], weight
        cdef Py_ssize_t i, j, size = 2 * self.count
        cdef const double* point = self.points.data()
        cdef double* block
        xx, yy, turn = xx * xx, yy * yy, turn * turn
        for i in range(0, size, 2):
            for j in range(0, size, 2):
                weight = scale * scale * (min(steps[i // 2], steps[j // 2]) if steps else 1)
                block = &self.covariance[i * size + j]
                block[0] += weight * (xx + turn * point[i + 1] * point[j + 1])
                block[1] -= weight * turn * point[i + 1] * point[j]
                block[size] -= weight * turn * point[i] * point[j + 1]
                block[size + 1] += weight * (yy + turn * point[i] * point[j])
        return 0

    def add_drift(self, sigmas, double scale):
        self.widen(sigmas, scale, NULL)

    def as_arrays(self):
        return np.reshape(self.points, (-1, 2)), np.reshape(self.covariance, (2 * self.count, -1))


cdef int count_matched(vector[int]* targets):
    cdef size_t i
    cdef int count = 0
    for i in range(targets.size()):
        count += targets[0][i] >= 0
    return count


cdef void pose_problem(Search search, Sightings sightings, Expectation expected, double most_bonus):
    cdef size_t i, j, count = sightings.row.size(), targets = expected.count
    cdef size_t size = 2 * (count + targets)
    cdef Sighting* sighting
    search.reset(count, targets)
    cdef double* joint = search.covariance.data()
    cdef double* corner = joint + 2 * count * (size + 1)
    copy(expected.points.data(), search.points.data() + 2 * count, 2 * targets)
    for i in range(2 * targets):
        copy(&expected.covariance[2 * i * targets], corner + i * size, 2 * targets)
    for i in range(count):
        sighting = &sightings.row[i]
        search.points[2 * i], search.points[2 * i + 1] = sighting.x, sighting.y
        add_block(joint, size, i, sighting.covariance, SIGHTING_TAILS * SIGHTING_TAILS)
        for j in range(targets):
            search.bonus[i * targets + j] = most_bonus - diameter_penalty(
                sighting.diameter, sighting.diameter_sigma, expected.diameters[j]
            )


cdef bint bar_vague(Search search, Expectation expected, double determinant):
    """Rule out the targets whose own covariance has a greater determinant. True if any does."""
    cdef Py_ssize_t i, j, size = 2 * expected.count
    cdef const double* block
    cdef bint found = False
    for j in range(expected.count):
        block = &expected.covariance[2 * j * (size + 1)]
        if block[0] * block[size + 1] - block[1] * block[1] > determinant:
            found = True
            for i in range(search.queries):
                search.bonus[i * expected.count + j] = -INFINITY
    return found


cdef vector[int] clear_matches(Search search):
    cdef vector[int] targets = search.match
    cdef size_t i
    for i in range(targets.size()):
        if search.lead[i] < CLEAR_LEAD:
            targets[i] = IN_DOUBT
    return targets


@cython.final
cdef class Matcher:
    def __init__(self, double gate_probability):
        self.gate, self.usual_count, self.search = -2 * log(1 - gate_probability), 1, Search()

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
        pose_problem(self.search, sightings, expected, -self.log_density)
        cdef double gain = self.search.run(self.gate, HYPOTHESES)
        cdef vector[int] targets = clear_matches(self.search)
        if bar_vague(self.search, expected, self.vague_determinant):
            if gain < self.search.run(self.gate, HYPOTHESES) + LOOP_GAIN:
                return clear_matches(self.search)
        return targets

    def match(
        self, Sightings sightings not None, Expectation expected not None, int usual_matches,
        sigmas, double slip_scale
    ):
        cdef vector[int] slipped, targets = self.pair(sightings, expected)
        cdef int matched = count_matched(&targets)
        usual_matches = min(usual_matches, <int>sightings.row.size())
        if usual_matches >= LEAST_SLIP_MATCHES and 2 * matched < usual_matches:
            expected.widen(sigmas, slip_scale, NULL)
            slipped = self.pair(sightings, expected)
            if count_matched(&slipped) >= max(2 * matched, LEAST_SLIP_MATCHES):
                return slipped, True
        return targets, False
