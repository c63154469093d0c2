"""The confirmed landmarks with their factors, and a grid for finding those near a place."""

cimport cython
from libc.math cimport floor, fmax, fmin

from loopy_sam_ros.frontend.sightings cimport Sightings, add_diameter, mean_diameter
from loopy_sam_ros.graph.models cimport POINT, XY

from loopy_sam_ros.graph.kinds import Factor

cdef double CELL_M = 20
cdef long long CELLS_ACROSS = 2 ** 31
# Loop closures move landmarks, so each step checks the cells of a few.
cdef Py_ssize_t REFILE_BATCH = 16
# A landmark whose place looked empty this often is not published until it is seen again.
cdef int DOUBT_ABSENCES = 2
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

    @property
    def sighting_count(self):
        return self.factor.size()

    def note_sightings(self, factors, int first_seen, int last_seen):
        for factor in factors:
            self.factor.push_back(factor)
        self.first_seen = first_seen if self.first_seen < 0 else min(self.first_seen, first_seen)
        self.last_seen, self.absences = max(self.last_seen, last_seen), 0


@cython.final
cdef class LandmarkMap:
    def __init__(self, GraphStore graph not None, noise, int loss):
        self.graph, self.noise, self.loss = graph, noise, loss
        self.cells, self.by_serial, self.by_variable, self.by_label = {}, [], {}, {}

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

    cdef int add_sighting(
        self, int keyframe, Landmark landmark, const Sighting* sighting
    ) except -1:
        cdef double point[2]
        point[0], point[1] = sighting.x, sighting.y
        landmark.factor.push_back(
            self.graph.push_factor(
                XY, keyframe, landmark.variable, point, sighting.whitener, self.loss,
                self.noise.loss_scale,
            )
        )
        add_diameter(&landmark.width, sighting)
        if landmark.first_seen < 0:
            landmark.first_seen = keyframe
        landmark.last_seen, landmark.absences = keyframe, 0
        return 0

    def add_sightings(self, int keyframe, Sightings sightings not None, dict by_row):
        for row, landmark in by_row.items():
            self.add_sighting(keyframe, <Landmark?>landmark, &sightings.row.at(row))

    def remove_sightings(self, Landmark landmark not None, factors):
        self.graph.remove_factors(factors)
        landmark.factor = sorted(set(landmark.factor).difference(factors))

    def remove(self, Landmark landmark not None):
        self.graph.remove_factors(landmark.factor)
        self.graph.remove_variable(landmark.variable)
        self.cells[landmark.cell].remove(landmark)
        self.by_serial[landmark.serial] = None
        del self.by_variable[landmark.variable]

    def merge(self, Landmark duplicate not None, Landmark kept not None):
        table = self.graph.table(Factor.XY, duplicate.factor)
        self.remove(duplicate)
        numbers = table.measurements, table.whiteners, self.loss, self.noise.loss_scale
        factors = self.graph.add_factors(Factor.XY, table.first, kept.variable, *numbers)
        kept.note_sightings(factors.tolist(), duplicate.first_seen, duplicate.last_seen)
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

    def undoubted(self):
        cdef Landmark each
        return [
            each for each in self.by_variable.values()
            if each.absences < DOUBT_ABSENCES and not each.arrived
        ]

    def ids(self, landmarks):
        start = max([label for label in self.by_label if label < HUGE_LABEL], default=-1) + 1
        return [start + each.serial if each.label < 0 else each.label for each in landmarks]
