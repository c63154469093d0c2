"""Where one scan's beams passed, and so which landmarks are not in their places."""

import numpy as np

from libc.math cimport INFINITY, M_PI, atan2, cos, fabs, floor, fmax, hypot, sin
from libcpp.vector cimport vector

from loopy_sam_ros.frontend.landmarks.landmark_map cimport Landmark, LandmarkMap, place_of
from loopy_sam_ros.frontend.sightings cimport mean_diameter
from loopy_sam_ros.graph.buffers cimport doubles

# A place is empty when all beams within this margin of it pass on by PASS_M or more.
cdef double MARGIN_M = 0.1
cdef double MARGIN_RAD = 0.005
cdef double PASS_M = 0.5
# Beyond this share of the laser's range, a trunk may well give no return.
cdef double SURE_RANGE_SHARE = 0.9


cdef class FreeSpace:
    cdef vector[double] ranges  # infinite where there is no return, and 0 where the laser is blind
    cdef double start, increment, nearest, farthest, blur_m, blur_rad

    def __init__(self, scan, sweep, bytearray sectors not None, bint says_infinity=False):
        given = np.ascontiguousarray(scan.ranges, float)
        cdef Py_ssize_t i, sector, count = len(given), sector_count = len(sectors)
        cdef const double* ranges = doubles(given, count)
        cdef char* heard = sectors
        cdef double limit = scan.range_max if scan.range_max > 0 else INFINITY
        cdef double turns
        self.start, self.increment = scan.angle_min, scan.angle_increment
        self.nearest = fmax(scan.range_min, 0)
        self.blur_m = MARGIN_M + hypot(sweep[0], sweep[1]) / 2
        self.blur_rad = MARGIN_RAD + fabs(sweep[2]) / 2
        self.ranges.resize(count, 0)
        self.farthest = 0  # a covered or failed laser proves nothing
        for i in range(count):
            turns = (self.start + i * self.increment) / (2 * M_PI)
            sector = <Py_ssize_t>((turns - floor(turns)) * sector_count)
            sector = sector if sector < sector_count else 0
            if ranges[i] > 0 and self.nearest <= ranges[i] < limit:
                self.ranges[i], self.farthest = ranges[i], SURE_RANGE_SHARE * limit
                heard[sector] = True
            elif heard[sector] and (ranges[i] >= limit or not says_infinity):
                self.ranges[i] = INFINITY

    cdef bint is_empty(self, double x, double y, double diameter, double least_beams):
        cdef double distance = hypot(x, y), step = fabs(self.increment)
        if not (self.nearest + diameter < distance < self.farthest):
            return False
        if not diameter > least_beams * step * distance:
            return False
        cdef double turned = (atan2(y, x) - self.start) * step / self.increment
        cdef double centre = (turned - 2 * M_PI * floor(turned / (2 * M_PI))) / step
        cdef double half = ((diameter / 2 + self.blur_m) / distance + self.blur_rad) / step
        cdef int beam
        if not half < centre < self.ranges.size() - 2.0 - half:
            return False
        for beam in range(<int>(centre - half), <int>(centre + half) + 2):
            if self.ranges[beam] <= distance + PASS_M:
                return False
        return True

    def missing(
        self, LandmarkMap landmarks not None, list chosen not None, pose, mount,
        double least_beams, double reach
    ):
        cdef double x = pose[0], y = pose[1], c = cos(pose[2]), s = sin(pose[2])
        cdef double xx, xy, yx, yy, origin_x, origin_y, dx, dy
        (xx, xy), (yx, yy), _ = mount.axes
        origin_x, origin_y = mount.origin
        cdef double area = xx * yy - xy * yx
        cdef const double* place
        cdef Landmark landmark
        found = []
        for landmark in chosen:
            place = place_of(landmarks, landmark)
            dx, dy = place[0] - x, place[1] - y
            if dx * dx + dy * dy < reach * reach:
                dx, dy = c * dx + s * dy - origin_x, c * dy - s * dx - origin_y
                if self.is_empty(
                    (dx * yy - dy * yx) / area, (dy * xx - dx * xy) / area,
                    mean_diameter(&landmark.width), least_beams,
                ):
                    found.append(landmark)
        return found
