"""Follows sightings that are not in the map yet, until they prove to be landmarks."""

cimport cython
from libc.math cimport cos, sin
from libcpp.vector cimport vector

from loopy_sam_ros.frontend.landmarks.landmark_map cimport Landmark, LandmarkMap
from loopy_sam_ros.frontend.landmarks.matcher cimport (
    IN_DOUBT, NO_TARGET, Expectation, Matcher, add_block
)
from loopy_sam_ros.frontend.sightings cimport (
    Diameter, Sighting, Sightings, add_diameter, mean_diameter
)

from loopy_sam_ros.frontend.landmarks.matcher import MOTION_TAILS
from loopy_sam_ros.geometry import se2

# A track ends when it has gone unseen for both this long and this many keyframes.
cdef double PATIENCE_S = 1
cdef int PATIENCE_KEYFRAMES = 3
# The least share of a new sighting in a track's position, which lets it forget odometry's drift.
cdef double LEAST_GAIN = 0.3
cdef size_t MAX_TRACKS = 300
# A track must stay put for this long, which someone walking does not.
cdef double LEAST_AGE_S = 0.55
cdef double STILL_CHI2 = 12

cdef struct Seen:
    int keyframe
    double stamp
    Sighting sighting

cdef struct Track:
    double position[2]  # in the newest keyframe's frame
    double walked[2]  # how far its position has moved since it began
    vector[Seen] seen  # empty once the track has ended
    Diameter diameter
    int misses
    double credit


cdef inline void turn_back(double* point, double c, double s):
    point[0], point[1] = c * point[0] + s * point[1], c * point[1] - s * point[0]


cdef void extend(Track* track, Seen seen):
    cdef double gain = max(1.0 / (track.seen.size() + 1), LEAST_GAIN)
    cdef double dx = gain * (seen.sighting.x - track.position[0])
    cdef double dy = gain * (seen.sighting.y - track.position[1])
    track.position[0], track.position[1] = track.position[0] + dx, track.position[1] + dy
    if not track.seen.empty():
        track.walked[0], track.walked[1] = track.walked[0] + dx, track.walked[1] + dy
    track.seen.push_back(seen)
    track.misses, track.credit = 0, track.credit + seen.sighting.credit
    add_diameter(&track.diameter, &seen.sighting)


cdef void describe(Track* track, Expectation expected, size_t row, double scale):
    expected.points[2 * row], expected.points[2 * row + 1] = track.position[0], track.position[1]
    expected.diameters[row] = mean_diameter(&track.diameter)
    add_block(
        expected.covariance.data(), 2 * expected.count, row, track.seen.back().sighting.covariance,
        scale,
    )


@cython.final
cdef class Tracker:
    cdef LandmarkMap landmarks
    cdef Matcher matcher
    cdef Expectation expected
    cdef int needed
    cdef vector[Track] track

    def __init__(self, LandmarkMap landmarks not None, Matcher matcher not None, int needed):
        self.landmarks, self.matcher, self.needed = landmarks, matcher, needed
        self.expected = Expectation()

    def clear(self):
        self.track.clear()

    def move(self, double stamp, motion):
        cdef double ahead = motion[0], left = motion[1], c = cos(motion[2]), s = sin(motion[2])
        cdef Track* track
        cdef size_t i
        self.drop_ended()
        for i in range(self.track.size()):
            track = &self.track[i]
            if i + MAX_TRACKS < self.track.size() or (
                track.misses >= PATIENCE_KEYFRAMES and stamp - track.seen.back().stamp >= PATIENCE_S
            ):
                track.seen.clear()
            track.position[0] -= ahead
            track.position[1] -= left
            turn_back(track.position, c, s)
            turn_back(track.walked, c, s)
            track.misses += 1

    cdef void drop_ended(self):
        cdef size_t i, kept = 0
        for i in range(self.track.size()):
            if not self.track[i].seen.empty():
                self.track[kept] = self.track[i]
                kept += 1
        self.track.resize(kept)

    def update(self, int keyframe, double stamp, pose, Sightings sightings not None, sigmas):
        self.drop_ended()
        cdef vector[int] targets = self.match(sightings, sigmas)
        cdef bint has_grown = False
        cdef Track* track
        cdef Seen seen
        cdef size_t row
        for row in range(targets.size()):
            if targets[row] == IN_DOUBT:
                continue
            if targets[row] == NO_TARGET:
                targets[row] = self.track.size()
                self.track.resize(self.track.size() + 1)
            track = &self.track[targets[row]]
            seen.keyframe, seen.stamp, seen.sighting = keyframe, stamp, sightings.row[row]
            extend(track, seen)
            if self.is_ripe(track):
                if self.stood_still(track, sigmas):
                    self.add_landmark(track, pose)
                    has_grown = True
                track.seen.clear()
        return has_grown

    cdef vector[int] match(self, Sightings sightings, sigmas) except *:
        cdef vector[int] misses
        cdef size_t i
        self.expected.reset(self.track.size())
        for i in range(self.track.size()):
            describe(&self.track[i], self.expected, i, 1)
            misses.push_back(self.track[i].misses)
        self.expected.widen(sigmas, MOTION_TAILS, misses.data())
        return self.matcher.pair(sightings, self.expected)

    cdef bint is_ripe(self, Track* track):
        cdef double age = track.seen.back().stamp - track.seen.front().stamp
        return self.needed == 1 or (track.credit >= self.needed and age >= LEAST_AGE_S)

    cdef bint stood_still(self, Track* track, sigmas) except -1:
        cdef int steps = track.seen.size()
        self.expected.reset(1)
        describe(track, self.expected, 0, 2)
        self.expected.widen(sigmas, 1, &steps)
        cdef const double* block = self.expected.covariance.data()
        cdef double xx = block[0], xy = block[1], yy = block[3]
        cdef double x = track.walked[0], y = track.walked[1]
        return yy * x * x - 2 * xy * x * y + xx * y * y < STILL_CHI2 * (xx * yy - xy * xy)

    cdef int add_landmark(self, Track* track, pose) except -1:
        x, y, _ = se2.compose(pose, (track.position[0], track.position[1], 0.0))
        cdef Landmark landmark = self.landmarks.create(x, y)
        cdef size_t i
        for i in range(track.seen.size()):
            self.landmarks.add_sighting(track.seen[i].keyframe, landmark, &track.seen[i].sighting)
        return 0
