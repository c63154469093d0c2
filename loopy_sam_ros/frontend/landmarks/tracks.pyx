"""Follows sightings that are not in the map yet, until they prove to be landmarks."""

cimport cython
from libc.math cimport cos, hypot, sin
from libcpp.vector cimport vector

from loopy_sam_ros.frontend.landmarks.landmark_map cimport (
    Landmark, LandmarkMap, Viewpoint, viewpoint
)
from loopy_sam_ros.frontend.landmarks.matcher cimport Expectation, Matcher
from loopy_sam_ros.frontend.sightings cimport (
    Diameter, Sighting, Sightings, add_diameter, mean_diameter
)
from loopy_sam_ros.graph.blocks cimport copy, multiply
from loopy_sam_ros.graph.grouped_pairing cimport IN_DOUBT, NO_TARGET, Spot
from loopy_sam_ros.graph.planar cimport add_at, invert2, square2

from loopy_sam_ros.frontend.landmarks.matcher import MOTION_TAILS
from loopy_sam_ros.geometry import se2

# A track ends when it has gone unseen for both this long and this many looks.
cdef double PATIENCE_S = 1
cdef int PATIENCE_LOOKS = 3
# The least share of a new sighting in a track's position, which lets it forget odometry's drift.
cdef double LEAST_GAIN = 0.3
cdef size_t MAX_TRACKS = 300
# A track must stay put for this long, which someone walking does not.
cdef double LEAST_AGE_S = 0.55
# A robot that comes this much nearer to it in less time cannot wait that long.
cdef double FAST_APPROACH_M = 3
# Farther off, what keeps its place on the robot only shows that the wheels are spinning.
cdef double RIDER_M = 2
cdef double STILL_CHI2 = 12
# Tracks that have gone unseen for more looks than this count as having drifted alike.
cdef int MOST_MISSES = 12

cdef struct Seen:
    Viewpoint viewpoint
    double stamp
    Sighting sighting

cdef struct Track:
    double position[2]  # in the newest look's frame
    double walked[2]  # how far its position has moved since it began
    double first[2]  # its first sighting, carried along likewise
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
    if track.seen.empty():
        copy(track.position, track.first, 2)
    else:
        track.walked[0], track.walked[1] = track.walked[0] + dx, track.walked[1] + dy
    track.seen.push_back(seen)
    track.misses, track.credit = 0, track.credit + seen.sighting.credit
    add_diameter(&track.diameter, &seen.sighting)


cdef bint rides_along(Track* track):
    """Whether it keeps its place on the robot better than on the ground, as a cable would."""
    cdef const Sighting* first = &track.seen.front().sighting
    cdef const Sighting* last = &track.seen.back().sighting
    cdef double on_ground = hypot(last.x - track.first[0], last.y - track.first[1])
    return hypot(last.x, last.y) < RIDER_M and hypot(last.x - first.x, last.y - first.y) < on_ground


cdef Spot spot_of(Track* track, double scale):
    cdef Spot spot
    copy(track.position, spot.at, 2)
    multiply(&scale, track.seen.back().sighting.covariance, 1, spot.own, 1, 1, 4)
    spot.group = min(max(track.misses, 1), MOST_MISSES) - 1
    return spot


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
                track.misses >= PATIENCE_LOOKS and stamp - track.seen.back().stamp >= PATIENCE_S
            ):
                track.seen.clear()
            track.position[0] -= ahead
            track.position[1] -= left
            turn_back(track.position, c, s)
            track.first[0] -= ahead
            track.first[1] -= left
            turn_back(track.first, c, s)
            turn_back(track.walked, c, s)
            track.misses += 1

    cdef void drop_ended(self):
        cdef size_t i, kept = 0
        for i in range(self.track.size()):
            if not self.track[i].seen.empty():
                self.track[kept] = self.track[i]
                kept += 1
        self.track.resize(kept)

    def update(self, anchor, double stamp, pose, Sightings sightings not None, sigmas):
        self.drop_ended()
        cdef vector[int] targets = self.match(sightings, sigmas)
        cdef bint has_grown = False
        cdef Track* track
        cdef Seen seen
        cdef size_t row
        seen.viewpoint = viewpoint(anchor)
        for row in range(targets.size()):
            if targets[row] == IN_DOUBT:
                continue
            if targets[row] == NO_TARGET:
                targets[row] = self.track.size()
                self.track.resize(self.track.size() + 1)
            track = &self.track[targets[row]]
            seen.stamp, seen.sighting = stamp, sightings.row[row]
            extend(track, seen)
            if self.is_ripe(track):
                if self.stood_still(track, sigmas) and not rides_along(track):
                    self.add_landmark(track, pose)
                    has_grown = True
                track.seen.clear()
        return has_grown

    cdef vector[int] match(self, Sightings sightings, sigmas) except *:
        cdef int groups = 1
        cdef size_t i
        for i in range(self.track.size()):
            groups = max(groups, min(self.track[i].misses, MOST_MISSES))
        self.expected.reset(groups)
        for i in range(self.track.size()):
            self.expected.spot.push_back(spot_of(&self.track[i], 1))
            self.expected.diameters.push_back(mean_diameter(&self.track[i].diameter))
        self.expected.widen(sigmas, MOTION_TAILS, True)
        return self.matcher.pair(sightings, self.expected)

    cdef bint is_ripe(self, Track* track):
        cdef double age = track.seen.back().stamp - track.seen.front().stamp
        cdef const Sighting* first = &track.seen.front().sighting
        cdef bint is_passed = (
            hypot(track.first[0], track.first[1]) < hypot(first.x, first.y) - FAST_APPROACH_M
        )
        return self.needed == 1 or (
            track.credit >= self.needed and (age >= LEAST_AGE_S or is_passed)
        )

    cdef bint stood_still(self, Track* track, sigmas) except -1:
        cdef Spot spot = spot_of(track, 2)
        cdef double drift[9]
        cdef int i
        for i in range(9):
            drift[i] = track.seen.size() * sigmas[i // 4] ** 2 if i % 4 == 0 else 0
        add_at(drift, spot.at[0], spot.at[1], spot.own, 2)
        invert2(spot.own, spot.own)
        return square2(spot.own, track.walked[0], track.walked[1]) < STILL_CHI2

    cdef int add_landmark(self, Track* track, pose) except -1:
        x, y, _ = se2.compose(pose, (track.position[0], track.position[1], 0.0))
        cdef Landmark landmark = self.landmarks.create(x, y)
        cdef size_t i
        for i in range(track.seen.size()):
            self.landmarks.add_sighting(&track.seen[i].viewpoint, landmark, &track.seen[i].sighting)
        self.landmarks.write_fold(landmark)
        return 0
