"""Picks the landmarks that are worth a joint covariance: for a step's sightings, or for merging."""

cimport cython
from libc.math cimport INFINITY, cos, hypot, sin
from libcpp.algorithm cimport sort
from libcpp.pair cimport pair
from libcpp.vector cimport vector

from loopy_sam_ros.frontend.landmarks.landmark_map cimport Landmark, LandmarkMap, place_of
from loopy_sam_ros.frontend.landmarks.matcher cimport diameter_penalty
from loopy_sam_ros.frontend.sightings cimport Sightings, sigma_of_diameter
from loopy_sam_ros.graph.store cimport FactorRecord

cdef size_t MOST_QUERIES = 14
cdef size_t MOST_TARGETS = 60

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


@cython.final
cdef class TwinFinder:
    cdef LandmarkMap landmarks
    cdef double near
    cdef double far

    def __init__(self, LandmarkMap landmarks not None, double near, double far):
        self.landmarks, self.near, self.far = landmarks, near, far

    cdef bint seen_together(self, Landmark young, Landmark old) except -1:
        cdef size_t i
        for i in range(young.distinct.size()):
            if young.distinct[i] == old.serial:
                return True
        cdef const FactorRecord* factor = self.landmarks.graph.factor.data()
        views = {factor[young.factor[i]].first for i in range(young.factor.size())}
        for i in range(old.factor.size()):
            if factor[old.factor[i]].first in views:
                young.distinct.push_back(old.serial)
                return True
        return False

    cdef double gap(self, Landmark young, Landmark old) except -1:
        """The distance between two landmarks, or infinity if they cannot be the same."""
        cdef const double* a = place_of(self.landmarks, young)
        cdef const double* b = place_of(self.landmarks, old)
        cdef double square = (a[0] - b[0]) * (a[0] - b[0]) + (a[1] - b[1]) * (a[1] - b[1])
        cdef bint is_later = young.first_seen > old.last_seen
        cdef double radius = self.far if is_later else self.near
        if young.serial <= old.serial or not square < radius * radius:
            return INFINITY
        return square if is_later or not self.seen_together(young, old) else INFINITY

    def choose(self, double x, double y, double reach):
        cdef list queries = [], nearby = self.landmarks.near(x, y, reach + self.far)
        cdef vector[Ranked] ages, found
        cdef vector[double] least
        cdef const double* place
        cdef Landmark young
        cdef size_t i, count = len(nearby)
        cdef double gap, nearest
        for i in range(count):
            young = nearby[i]
            place = place_of(self.landmarks, young)
            if young.label < 0 and hypot(place[0] - x, place[1] - y) < reach:
                ages.push_back(Ranked(-young.serial, i))
        least.resize(count, INFINITY)
        for young in first_of(nearby, ages, count):
            nearest = INFINITY
            for i in range(count):
                gap = self.gap(young, nearby[i])
                least[i], nearest = min(least[i], gap), min(nearest, gap)
            if nearest < INFINITY:
                queries.append(young)
            if <size_t>len(queries) == MOST_QUERIES:
                break
        for i in range(count):
            if least[i] < INFINITY:
                found.push_back(Ranked(least[i], i))
        return queries, first_of(nearby, found, MOST_TARGETS)

    def penalties(self, queries, targets):
        return [[self.penalty(young, old) for old in targets] for young in queries]

    cdef double penalty(self, Landmark young, Landmark old) except -1:
        if self.gap(young, old) == INFINITY:
            return INFINITY
        return diameter_penalty(young.diameter, sigma_of_diameter(young.diameter), old.diameter)
