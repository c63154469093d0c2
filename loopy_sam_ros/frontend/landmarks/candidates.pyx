"""Picks the landmarks that a sighting may be of, and those that may be one and the same."""

cimport cython
from libc.math cimport INFINITY, M_PI, NAN, cos, exp, hypot, isnan, log, sin
from libcpp.algorithm cimport sort
from libcpp.pair cimport pair
from libcpp.vector cimport vector

from loopy_sam_ros.frontend.landmarks.landmark_map cimport (
    Landmark, LandmarkMap, is_distinct, place_of
)
from loopy_sam_ros.frontend.landmarks.matcher cimport Expectation, Matcher, diameter_penalty
from loopy_sam_ros.frontend.sightings cimport Sightings, sigma_of_diameter
from loopy_sam_ros.graph.blocks cimport add_scaled
from loopy_sam_ros.graph.grouped_pairing cimport GroupedSearch, Option, Spot

from loopy_sam_ros.frontend.landmarks.landmark_map import TWIN_M

cdef double THICKET_M = 3
cdef double LEAST_LEAD = 2.5  # of each pair of twins over any other reading, in log likelihood
# A trunk's centre seems to shift by this share of its diameter from one side to another.
cdef double CENTRE_SHIFT = 0.15
# Drift may far outgrow its covariance, but a landmark's place among its neighbours does not.
cdef double MOST_OWN_WIDENING = 2

ctypedef pair[double, Py_ssize_t] Ranked


cdef list first_of(list landmarks, vector[Ranked] ranked, size_t count):
    sort(ranked.begin(), ranked.end())
    return [landmarks[ranked[i].second] for i in range(min(count, ranked.size()))]


def closest(
    LandmarkMap landmarks not None, Sightings sightings not None, pose, double reach, double radius,
    size_t count
):
    cdef double x = pose[0], y = pose[1], c = cos(pose[2]), s = sin(pose[2])
    cdef double dx, dy, ahead, left, least
    cdef list nearby = landmarks.near(
        x, y, reach + hypot(sightings.sensor_x, sightings.sensor_y) + radius
    )
    cdef const double* place
    cdef vector[Ranked] found
    cdef size_t i, j
    for i in range(<size_t>len(nearby)):
        place = place_of(landmarks, nearby[i])
        dx, dy, least = place[0] - x, place[1] - y, INFINITY
        ahead, left = c * dx + s * dy, c * dy - s * dx
        for j in range(sightings.row.size()):
            dx, dy = ahead - sightings.row[j].x, left - sightings.row[j].y
            least = min(least, dx * dx + dy * dy)
        if least < radius * radius:
            found.push_back(Ranked(least, i))
    return first_of(nearby, found, count)


def within(LandmarkMap landmarks not None, double x, double y, double radius):
    cdef Landmark each
    return [
        each for each in landmarks.near(x, y, radius)
        if hypot(place_of(landmarks, each)[0] - x, place_of(landmarks, each)[1] - y) < radius
    ]


@cython.final
cdef class TwinSearch:
    cdef list landmarks
    cdef Expectation expected
    cdef Matcher matcher
    cdef GroupedSearch search
    cdef vector[int] queries
    cdef vector[double] floors
    cdef vector[double] bonus  # by target; NaN until it is needed

    def __init__(
        self, list landmarks not None, Expectation expected not None, Matcher matcher not None,
        double floor
    ):
        cdef Landmark each
        cdef double shift, distance
        cdef size_t i
        if <size_t>len(landmarks) != expected.spot.size():
            raise ValueError("give one expected point for each landmark")
        self.landmarks, self.expected, self.matcher = landmarks, expected, matcher
        self.search = GroupedSearch()
        self.bonus.resize(expected.spot.size(), NAN)
        for i in range(expected.spot.size()):
            each, shift = landmarks[i], CENTRE_SHIFT * expected.diameters[i]
            self.floors.push_back(floor + (shift * shift if shift == shift else 0))
            distance = hypot(expected.spot[i].at[0], expected.spot[i].at[1])
            if each.label < 0 and distance < matcher.reach:
                self.queries.push_back(i)

    cdef double bonus_of(self, int target):
        """Minus the log density of landmarks around it. In a thicket, a chance match is likely."""
        cdef const Spot* spot = self.expected.spot.data()
        cdef int neighbours = -1
        cdef double dx, dy
        cdef size_t i
        if isnan(self.bonus[target]):
            for i in range(self.expected.spot.size()):
                dx, dy = spot[i].at[0] - spot[target].at[0], spot[i].at[1] - spot[target].at[1]
                neighbours += dx * dx + dy * dy < THICKET_M * THICKET_M
            dx = exp(self.matcher.log_density) + neighbours / (M_PI * THICKET_M * THICKET_M)
            self.bonus[target] = -log(dx)
        return self.bonus[target]

    cdef double weigh(self, int query, int target, double near):
        cdef Landmark young = self.landmarks[query], old = self.landmarks[target]
        cdef const double* a = self.expected.spot[query].at
        cdef const double* b = self.expected.spot[target].at
        cdef double diameter = self.expected.diameters[query]
        if young.serial <= old.serial:
            return -INFINITY
        if young.first_seen <= old.last_seen and (
            hypot(a[0] - b[0], a[1] - b[1]) > near or is_distinct(young, old)
        ):
            return -INFINITY
        return self.bonus_of(target) - diameter_penalty(
            diameter, sigma_of_diameter(diameter), self.expected.diameters[target]
        )

    def pair(self, double widening, double blur):
        cdef GroupedSearch search = self.search
        cdef double near = TWIN_M, own_scale = min(widening, MOST_OWN_WIDENING) ** 2
        cdef Option* option
        cdef size_t i
        search.gate, search.vague_determinant = self.matcher.gate, self.matcher.vague_determinant
        search.least_lead, search.groups = LEAST_LEAD, self.expected.groups
        search.target, search.shared = self.expected.spot, self.expected.shared
        for i in range(search.shared.size()):
            search.shared[i] *= widening * widening
        for i in range(search.target.size()):
            add_scaled(search.target[i].own, own_scale - 1, search.target[i].own, 4)
            search.target[i].own[0] += self.floors[i] + blur * blur
            search.target[i].own[3] += self.floors[i] + blur * blur
        search.query.clear()
        for i in range(self.queries.size()):
            search.query.push_back(search.target[self.queries[i]])
        with nogil:
            search.list_options()
        for i in range(search.options.size()):
            option = &search.options[i]
            option.bonus = self.weigh(self.queries[option.query], option.target, near)
        with nogil:
            search.run()
        return [
            (self.landmarks[self.queries[i]], self.landmarks[search.match[i]])
            for i in range(self.queries.size()) if search.match[i] >= 0
        ]
