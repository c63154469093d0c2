"""Finds trunks and poles in a laser scan of any geometry.

A trunk is a narrow run of returns that stands clear of all others, hides what is behind it on
both sides, and is roughly round.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, cos, fabs, sin, sqrt
from libcpp.vector cimport vector

from loopy_sam_ros.frontend.landmarks.laser.posts cimport add_reflectors, add_wall_posts
from loopy_sam_ros.frontend.landmarks.laser.sweep cimport (
    Sweep, Trunk, has_return, off_line, range_at, separation
)
from loopy_sam_ros.frontend.sightings cimport Sighting, Sightings
from loopy_sam_ros.graph.buffers cimport doubles

# How far the returns may lie from the fitted circle, in RMS: a constant and a share of the radius.
cdef double ROUGHNESS_M = 0.04
cdef double ROUGHNESS_SHARE = 0.25
# A leaf or a twig looks like a trunk when it spans only a beam or two.
cdef double SURE_BEAMS = 6
cdef double LEAST_CREDIT = 0.4
# Returns this far apart and this near to one line are of a wall at a grazing angle.
cdef double GRAZING_M = 0.15
cdef double STRAIGHT_M = 0.04
# Gaps within surfaces are the driver's empty bins if this share of neighbouring returns has them.
cdef double LEAST_GAP_SHARE = 0.1
cdef double SAME_SURFACE_M = 0.15

cdef enum:
    GAP_SIZES = 8

cdef enum Verdict:
    ACCEPTED
    CROWDED
    NOT_ROUND
    TOO_THIN
    TOO_THICK
    TOO_FAR
    VERDICTS

cdef inline bint joins_next(Sweep* sweep, int beam, double clearance) nogil:
    if not sweep.turn and not 0 <= beam < sweep.count - 1:
        return False
    return separation(sweep, beam, beam + 1) < clearance + range_at(sweep, beam) * sweep.step


cdef bint stands_clear(Sweep* sweep, int edge, int outward, double clearance) nogil:
    cdef double distance = range_at(sweep, edge)
    cdef int i
    if range_at(sweep, edge + outward) <= distance:
        return False
    cdef double reach = min(clearance / distance, M_PI / 4)
    for i in range(2, 2 + <int>(reach / sweep.step)):
        if separation(sweep, edge, edge + i * outward) < clearance:
            return False
    return True


cdef bint ends_a_wall(Sweep* sweep, int edge, int outward) nogil:
    cdef int i, beam, farthest = edge + 3 * outward
    for i in range(3):
        beam = edge + i * outward
        if not GRAZING_M < range_at(sweep, beam + outward) - range_at(sweep, beam) < INFINITY:
            return False
        if off_line(sweep, edge, farthest, beam) > STRAIGHT_M / 8:
            return False
    return True


cdef bint is_flat(Sweep* sweep, int first, int last, double circle_error) nogil:
    """Whether a wide run is plainly nearer to a line than to its circle."""
    cdef double squares = 0
    cdef int beam
    if last - first < 8 or circle_error < STRAIGHT_M:
        return False
    for beam in range(first + 1, last):
        squares += off_line(sweep, first + 1, last - 1, beam) ** 2
    return sqrt(squares / (last - first - 1)) < circle_error / 3


cdef bint fit_circle(Sweep* sweep, int first, int last, Trunk* trunk) nogil:
    """The outline gives the circle's bearing and angular size; the ranges give its distance."""
    cdef int beam, count = last - first + 1
    if count * sweep.step > M_PI / 2:
        return False
    cdef double half_width = sin((count + sweep.spare) * sweep.step / 2)
    cdef double angle, shape, measured, cross = 0, shapes = 0, squares = 0
    trunk.beam, trunk.is_bright = (first + last) / 2.0, False
    for beam in range(first, last + 1):
        angle = (beam - trunk.beam) * sweep.step
        shape = cos(angle) - sqrt(half_width * half_width - sin(angle) * sin(angle))
        measured = range_at(sweep, beam)
        cross += measured * shape
        shapes += shape * shape
        squares += measured * measured
    trunk.distance = cross / shapes
    trunk.diameter = 2 * trunk.distance * half_width
    cdef double roughness = ROUGHNESS_M + ROUGHNESS_SHARE * trunk.diameter / 2
    cdef double error = sqrt(max(squares - cross * cross / shapes, 0.0) / count)
    return error <= roughness and not is_flat(sweep, first, last, error)


cdef int load(Sweep* sweep, scan) except -1:
    given = np.ascontiguousarray(scan.ranges, float)
    cdef const double* ranges = doubles(given, len(given))
    cdef double nearest = scan.range_min
    cdef double farthest = scan.range_max if scan.range_max > 0 else INFINITY
    cdef int beam
    sweep.count, sweep.step = len(given), max(fabs(scan.angle_increment), 1e-6)
    sweep.turn = <int>(2 * M_PI / sweep.step + 0.5)
    if sweep.count < sweep.turn - 2:
        sweep.turn = 0
    sweep.ranges.resize(sweep.count, INFINITY)
    for beam in range(sweep.count):
        if ranges[beam] > 0 and not (ranges[beam] < nearest or ranges[beam] >= farthest):
            sweep.ranges[beam] = ranges[beam]
    return 0


cdef class TrunkFinder:
    cdef double thinnest, thickest, clearance, farthest
    cdef double gaps[GAP_SIZES]  # by empty bins between them: neighbouring returns of one surface
    cdef long long verdicts[<int>VERDICTS]

    def __init__(self, config):
        self.thinnest, self.thickest = config.minimum_diameter, config.maximum_diameter
        self.clearance, self.farthest = config.trunk_clearance, config.maximum_range

    @property
    def counts(self):
        names = "accepted", "crowded", "not round", "too thin", "too thick", "too far"
        return dict(zip(names, self.verdicts))

    cdef int usual_gap(self) nogil:
        cdef double total = 0
        cdef int size
        for size in range(GAP_SIZES):
            total += self.gaps[size]
        for size in range(GAP_SIZES - 1, 0, -1):
            if self.gaps[size] > LEAST_GAP_SHARE * total:
                return size + 1  # rounding makes a few one longer
        return 0

    cdef double mean_gap(self, int longest) nogil:
        cdef double total = 0, bins = 0
        cdef int size
        for size in range(min(longest + 1, <int>GAP_SIZES)):
            total, bins = total + self.gaps[size], bins + size * self.gaps[size]
        return bins / total if total else 0

    cdef void fill_empty_bins(self, Sweep* sweep) nogil:
        cdef int beam, empty, gap, last = -GAP_SIZES - 1, usual = self.usual_gap()
        sweep.spare = self.mean_gap(usual)
        for beam in range(sweep.count):
            if not has_return(sweep, beam):
                continue
            gap = beam - last - 1
            if gap < GAP_SIZES and separation(sweep, last, beam) < SAME_SURFACE_M:
                self.gaps[gap] += 1
            if gap <= usual and last >= 0:
                for empty in range(last + 1, beam):
                    sweep.ranges[empty] = sweep.ranges[last if 2 * empty < last + beam else beam]
            last = beam

    cdef Verdict judge(self, Sweep* sweep, int first, int last, Trunk* trunk) nogil:
        if (last - first) * sweep.step * range_at(sweep, first) > 2 * self.thickest:
            return TOO_THICK
        if not (
            stands_clear(sweep, first, -1, self.clearance)
            and stands_clear(sweep, last, 1, self.clearance)
        ):
            return CROWDED
        if ends_a_wall(sweep, first, -1) or ends_a_wall(sweep, last, 1):
            return NOT_ROUND
        return self.judge_size(sweep, trunk) if fit_circle(sweep, first, last, trunk) else NOT_ROUND

    cdef Verdict judge_size(self, Sweep* sweep, const Trunk* trunk) nogil:
        # Where beams lie farther apart than half the thickest trunk, anything looks like one.
        if trunk.distance > min(self.farthest, self.thickest / 2 / sweep.step):
            return TOO_FAR
        if trunk.diameter < self.thinnest and not trunk.is_bright:
            return TOO_THIN
        return TOO_THICK if trunk.diameter > self.thickest else ACCEPTED

    cdef vector[Trunk] round_runs(self, Sweep* sweep, int end) nogil:
        cdef vector[Trunk] trunks
        cdef Trunk trunk
        cdef Verdict verdict
        cdef int last, first = 0
        while first < end:
            last = first
            if has_return(sweep, first) and (first or not joins_next(sweep, -1, self.clearance)):
                while joins_next(sweep, last, self.clearance):
                    last += 1
                verdict = self.judge(sweep, first, last, &trunk)
                self.verdicts[<int>verdict] += 1
                if verdict == ACCEPTED:
                    trunks.push_back(trunk)
            elif first == 0:  # the run that crosses the seam is taken where it starts
                while last < end and joins_next(sweep, last, self.clearance):
                    last += 1
            first = last + 1
        return trunks

    cdef void add_posts(self, Sweep* sweep, vector[Trunk]* posts, vector[Trunk]* trunks) nogil:
        """Those that were not found in another way."""
        cdef const Trunk* post
        cdef const Trunk* other
        cdef size_t i, j
        for i in range(posts.size()):
            post = &posts[0][i]
            for j in range(trunks.size()):
                other = &trunks[0][j]
                if fabs(other.beam - post.beam) * sweep.step * other.distance < other.diameter:
                    break
            else:
                if self.judge_size(sweep, post) == ACCEPTED:
                    trunks.push_back(post[0])
                    self.verdicts[<int>ACCEPTED] += 1

    def find(self, scan):
        cdef double start = scan.angle_min, increment = scan.angle_increment, angle, beam
        cdef const double* intensities = NULL
        cdef Sightings sightings = Sightings()
        cdef Sighting* new
        cdef Sweep sweep
        cdef vector[Trunk] trunks, posts
        cdef Trunk trunk
        load(&sweep, scan)
        if scan.intensities is not None and len(scan.intensities) == sweep.count:
            brightness = np.ascontiguousarray(scan.intensities, float)
            intensities = doubles(brightness, sweep.count)
        cdef int end = sweep.turn if sweep.turn else sweep.count
        with nogil:
            if intensities:
                add_reflectors(&sweep, intensities, &posts)
            self.fill_empty_bins(&sweep)
            trunks = self.round_runs(&sweep, end)
            add_wall_posts(&sweep, end, &posts)
            self.add_posts(&sweep, &posts, &trunks)
        sightings.from_scan = True
        for trunk in trunks:
            angle = start + trunk.beam * increment
            beam = trunk.beam - end if trunk.beam >= end else trunk.beam
            new = sightings.append(
                trunk.distance * cos(angle), trunk.distance * sin(angle), trunk.diameter
            )
            new.diameter_sigma += trunk.distance * sweep.step / 2
            new.credit = trunk.diameter / trunk.distance / sweep.step / SURE_BEAMS
            new.credit = min(max(new.credit, LEAST_CREDIT), 1.0)
            new.share = beam / max(sweep.count - 1, 1)
        return sightings
