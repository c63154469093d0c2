"""The confirmed landmarks with their factors, and a grid for finding those near a place.

The sightings of a landmark from all the looks of one keyframe are folded into one factor.
"""

import numpy as np

cimport cython
from libc.math cimport floor, fmax, fmin, hypot, sqrt

from loopy_sam_ros.frontend.sightings cimport Sightings, add_diameter, mean_diameter
from loopy_sam_ros.graph.blocks cimport add_gram, copy, dot, fill, multiply
from loopy_sam_ros.graph.models cimport POINT, XY, set2
from loopy_sam_ros.graph.planar cimport invert2, to_outer
from loopy_sam_ros.graph.store cimport FactorRecord
from loopy_sam_ros.graph.views cimport View, int_view

cdef double CELL_M = 20
cdef long long CELLS_ACROSS = 2 ** 31
# Loop closures move landmarks, so each step checks the cells of a few.
cdef Py_ssize_t REFILE_BATCH = 16
# A landmark whose place looked empty this often is not published until it is seen again.
DOUBT_ABSENCES = 2
# A sighting this far from the others of its fold gets its own factor, to be judged alone.
cdef double STRAY_SIGMAS = 6
# Landmarks that are in use at the same time can be duplicates only this close together.
TWIN_M = 2.0
# Counting on from an id above this could overflow 64 bits.
HUGE_LABEL = 2 ** 62


cdef inline long long band_of(double coordinate):
    return <long long>fmin(fmax(floor(coordinate / CELL_M) + CELLS_ACROSS // 2, 0), CELLS_ACROSS)


cdef inline long long cell_of(const double* place):
    return band_of(place[0]) * CELLS_ACROSS + band_of(place[1])


@cython.final
cdef class Landmark:
    def __init__(self, int variable, long long serial, long long label=-1, diameter_sums=(0, 0)):
        self.variable, self.serial, self.label = variable, serial, label
        self.width.total, self.width.weight = diameter_sums
        self.first_seen = self.last_seen = -1

    @property
    def diameter(self):
        return mean_diameter(&self.width)

    @property
    def diameter_sums(self):
        return self.width.total, self.width.weight

    @diameter_sums.setter
    def diameter_sums(self, sums):
        self.width.total, self.width.weight = sums


cdef void note_distinct(Landmark a, Landmark b):
    if a.serial < b.serial:
        a, b = b, a
    if not is_distinct(a, b):
        a.distinct.push_back(b.serial)


cdef bint is_stray(const Fold* fold, const double* whitener, const double* whitened):
    cdef double covariance[4]
    cdef double mean[2]
    if fold.count == 0:
        return False
    invert2(fold.information, covariance)
    multiply(covariance, fold.weighted, 1, mean, 2, 2, 1)
    set2(mean, dot(whitener, mean, 2) - whitened[0], dot(whitener + 2, mean, 2) - whitened[1])
    return hypot(mean[0], mean[1]) > STRAY_SIGMAS


@cython.final
cdef class LandmarkMap:
    def __init__(self, GraphStore graph not None, noise, int loss):
        self.graph, self.noise, self.loss = graph, noise, loss
        self.cells, self.by_serial, self.by_variable, self.by_label = {}, [], {}, {}
        self.unfolded = []

    @property
    def created(self):
        return len(self.by_serial)

    def since(self, serial):
        return [landmark for landmark in self.by_serial[serial:] if landmark is not None]

    cpdef Landmark create(self, double x, double y, long long label=-1):
        landmark = Landmark(self.graph.add_variable(POINT, (x, y)), self.created, label)
        self.insert(landmark)
        return landmark

    def insert(self, Landmark landmark not None):
        self.graph.check_variable(landmark.variable)
        landmark.cell = cell_of(place_of(self, landmark))
        self.skip_to(landmark.serial)
        self.by_serial.append(landmark)
        self.cells.setdefault(landmark.cell, []).append(landmark)
        self.by_variable[landmark.variable] = landmark
        if landmark.label >= 0:
            self.by_label[landmark.label] = landmark

    def skip_to(self, serial):
        self.by_serial += [None] * (serial - self.created)

    def inherit(self, Landmark landmark not None, factors, counts, int first_seen, int last_seen):
        landmark.first_seen, landmark.last_seen, landmark.is_inherited = first_seen, last_seen, True
        for factor, count in zip(factors, counts):
            self.graph.check_factor(factor)
            self.note_factor(landmark, factor, count)
            landmark.sighting_count += count
        self.insert(landmark)

    cdef int note_factor(self, Landmark landmark, int factor, int count) except -1:
        self.folded.resize(self.graph.factor.size(), 0)
        self.folded[factor] = count
        landmark.factor.push_back(factor)
        return 0

    cdef int add_sighting(
        self, const Viewpoint* viewpoint, Landmark landmark, const Sighting* sighting
    ) except -1:
        cdef Fold* fold = &landmark.fold
        cdef double point[2]
        cdef double turn_back[4]
        cdef double whitener[4]
        cdef double whitened[2]
        set2(point, sighting.x, sighting.y)
        to_outer(viewpoint.pose, point, point, 2)
        set2(turn_back, viewpoint.pose[3], viewpoint.pose[4])
        set2(turn_back + 2, -viewpoint.pose[4], viewpoint.pose[3])
        multiply(sighting.whitener, turn_back, 1, whitener, 2, 2, 2)
        multiply(whitener, point, 1, whitened, 2, 2, 1)
        if fold.keyframe != viewpoint.keyframe or is_stray(fold, whitener, whitened):
            self.write_fold(landmark)
        if fold.count == 0:
            self.unfolded.append(landmark)
        add_gram(whitener, whitener, 1, fold.information, 2, 2, 2, 2)
        add_gram(whitener, whitened, 1, fold.weighted, 1, 2, 2, 1)
        fold.keyframe, fold.count = viewpoint.keyframe, fold.count + 1
        add_diameter(&landmark.width, sighting)
        if landmark.first_seen < 0:
            landmark.first_seen = viewpoint.keyframe
        landmark.last_seen, landmark.absences = viewpoint.keyframe, 0
        landmark.sighting_count += 1
        return 0

    cdef int write_fold(self, Landmark landmark) except -1:
        cdef Fold* fold = &landmark.fold
        cdef double covariance[4]
        cdef double point[2]
        cdef double whitener[4]
        if fold.count == 0:
            return 0
        invert2(fold.information, covariance)
        multiply(covariance, fold.weighted, 1, point, 2, 2, 1)
        set2(whitener, sqrt(fold.information[0]), fold.information[1] / sqrt(fold.information[0]))
        set2(whitener + 2, 0, 1 / sqrt(covariance[3]))
        cdef int factor = self.graph.push_factor(
            XY, fold.keyframe, landmark.variable, point, whitener, self.loss,
            self.noise.loss_scale_of(fold.count),
        )
        self.note_factor(landmark, factor, fold.count)
        fold.count = 0
        fill(fold.information, 0, 4)
        fill(fold.weighted, 0, 2)
        return 0

    def add_sightings(self, anchor, Sightings sightings not None, dict by_row):
        cdef Viewpoint view = viewpoint(anchor)
        cdef list seen = list(by_row.values())
        cdef vector[Sighting*] rows
        cdef double dx, dy, near = TWIN_M
        cdef size_t i, j
        for row, landmark in by_row.items():
            rows.push_back(&sightings.row.at(row))
            self.add_sighting(&view, <Landmark?>landmark, rows.back())
        for i in range(rows.size()):
            for j in range(i):
                dx, dy = rows[i].x - rows[j].x, rows[i].y - rows[j].y
                if dx * dx + dy * dy < 1.5 * near * near:
                    note_distinct(seen[i], seen[j])

    def write_folds(self):
        for landmark in self.unfolded:
            self.write_fold(landmark)
        self.unfolded.clear()

    def sighting_counts(self, factors):
        chosen = np.ascontiguousarray(factors, np.intc)
        counts = np.zeros(len(chosen), np.intc)
        cdef View[int] factor = int_view(chosen, len(chosen)), out = int_view(counts, len(chosen))
        cdef size_t i
        for i in range(factor.count):
            if <size_t>factor[i] < self.folded.size():
                out[i] = self.folded[factor[i]]
        return counts

    def remove_sightings(self, Landmark landmark not None, factors):
        self.graph.remove_factors(factors)
        landmark.factor = sorted(set(landmark.factor).difference(factors))
        landmark.sighting_count -= self.sighting_counts(factors).sum()

    def remove(self, Landmark landmark not None):
        landmark.fold.count = 0
        self.graph.remove_factors(landmark.factor)
        self.graph.remove_variable(landmark.variable)
        self.cells[landmark.cell].remove(landmark)
        self.by_serial[landmark.serial] = None
        del self.by_variable[landmark.variable]

    cdef int copy_factor(self, int factor, Landmark onto) except -1:
        cdef FactorRecord old = self.graph.factor[factor]
        cdef double numbers[6]  # the whitener, then the point
        copy(&self.graph.data[old.data_at], numbers, 6)
        cdef int new = self.graph.push_factor(
            XY, old.first, onto.variable, numbers + 4, numbers, old.loss, old.loss_scale
        )
        return self.note_factor(onto, new, self.folded[factor])

    cdef void note_span(self, Landmark landmark):
        cdef int factor
        landmark.first_seen = landmark.last_seen = self.graph.factor[landmark.factor[0]].first
        for factor in landmark.factor:
            landmark.first_seen = min(landmark.first_seen, self.graph.factor[factor].first)
            landmark.last_seen = max(landmark.last_seen, self.graph.factor[factor].first)

    def split(self, Landmark whole not None, int first_factor):
        moved = [factor for factor in whole.factor if factor >= first_factor]
        if not 0 < len(moved) < <Py_ssize_t>whole.factor.size():
            return None
        cdef Landmark part = self.create(place_of(self, whole)[0], place_of(self, whole)[1])
        for factor in moved:
            self.copy_factor(factor, part)
        self.remove_sightings(whole, moved)
        part.sighting_count, part.width = self.sighting_counts(moved).sum(), whole.width
        self.note_span(part)
        self.note_span(whole)
        return part

    def merge(self, Landmark duplicate not None, Landmark kept not None):
        cdef int factor
        self.write_fold(duplicate)
        self.remove(duplicate)
        for factor in duplicate.factor:
            self.copy_factor(factor, kept)
        kept.first_seen = min(kept.first_seen, duplicate.first_seen)
        kept.last_seen, kept.absences = max(kept.last_seen, duplicate.last_seen), 0
        kept.sighting_count += duplicate.sighting_count
        kept.width.total += duplicate.width.total
        kept.width.weight += duplicate.width.weight

    cpdef list near(self, double x, double y, double radius):
        cdef long long left = band_of(x - radius), right = band_of(x + radius), column
        cdef long long bottom = band_of(y - radius), top = band_of(y + radius), row
        if (right - left) * (top - bottom) > len(self.cells):
            return list(self.by_variable.values())
        cdef list found = []
        for column in range(left, right + 1):
            for row in range(bottom, top + 1):
                found.extend(self.cells.get(column * CELLS_ACROSS + row, ()))
        return found

    def refile_some(self):
        batch = self.by_serial[self.refile_at : self.refile_at + REFILE_BATCH]
        self.refile_at = self.refile_at + REFILE_BATCH if len(batch) == REFILE_BATCH else 0
        self.refile([landmark for landmark in batch if landmark is not None])

    def refile(self, landmarks):
        cdef Landmark landmark
        cdef long long cell
        for landmark in landmarks:
            cell = cell_of(place_of(self, landmark))
            if cell != landmark.cell:
                self.cells[landmark.cell].remove(landmark)
                self.cells.setdefault(cell, []).append(landmark)
                landmark.cell = cell

    def is_trusted(self, variable):
        cdef Landmark each = self.by_variable.get(variable)
        return each is not None and each.absences < DOUBT_ABSENCES

    def undoubted(self):
        cdef Landmark each
        return [
            each for each in self.by_variable.values()
            if each.absences < DOUBT_ABSENCES and not each.arrived
        ]

    def ids(self, landmarks):
        start = max([label for label in self.by_label if label < HUGE_LABEL], default=-1) + 1
        return [start + each.serial if each.label < 0 else each.label for each in landmarks]
