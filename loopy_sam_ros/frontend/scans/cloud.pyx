"""A scan as points on the base's level plane, each with the shape of what it struck."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, M_PI, atan2, cos, fabs, floor, lround, sin
from libcpp.unordered_set cimport unordered_set
from libcpp.vector cimport vector

from loopy_sam_ros.graph.buffers cimport doubles
from loopy_sam_ros.graph.views cimport Rows, double_rows, int_rows

# Successive returns within this distance become one point.
cdef double SPACING_M = 0.06
cdef double FARTHEST_M = 60
# A beam that met nothing clears this far, since it may as well have met something black.
cdef double CLEARED_M = 6
cdef double LEAST_EMPTY_RAD = 0.3  # a narrower run of such beams clears nothing
cdef double EMPTY_SPACING_RAD = 0.012
# A surface is fitted to the returns within this distance of a point, or else its two neighbours.
cdef double PATCH_M = 0.2
cdef double ROUGHNESS_M = 0.025
# Returns farther apart are of one surface only if they are evenly spaced, as at a grazing angle.
cdef double SURE_GAP_M = 0.15
cdef double WIDEST_GAP_M = 2
cdef double UNEVENNESS = 2.5
cdef double WIDEST_POST_M = 0.8
cdef double POST_CLEARANCE_M = 0.3
# How points are stored: the unit of x and y, and the steps of a normal's angle.
cdef double UNIT_M = 0.004
cdef int ANGLE_STEPS = 4096


cdef inline double gap(const Point* a, const Point* b) nogil:
    return length(a.x - b.x, a.y - b.y)


cdef bint fit_surface(Point* points, int first, int last, Point* point) nogil:
    cdef double x = 0, y = 0, xx = 0, xy = 0, yy = 0, dx, dy, widest = 0, narrowest = INFINITY
    cdef int i, count = last - first + 1
    if count < 3:
        return False
    for i in range(first, last + 1):
        dx, dy = points[i].x - point.x, points[i].y - point.y
        x, y, xx, xy, yy = x + dx, y + dy, xx + dx * dx, xy + dx * dy, yy + dy * dy
        if i > first:
            dx = gap(&points[i - 1], &points[i])
            widest, narrowest = max(widest, dx), min(narrowest, dx)
    if widest > min(max(SURE_GAP_M, UNEVENNESS * narrowest), WIDEST_GAP_M):
        return False
    xx, xy, yy = xx - x * x / count, xy - x * y / count, yy - y * y / count
    cdef double spread = length(xx - yy, 2 * xy), across = (xx + yy - spread) / 2
    if across > min(ROUGHNESS_M * ROUGHNESS_M * (count - 2), (xx + yy) / 25):
        return False
    dx, dy = (across - yy, xy) if xx < yy else (xy, across - xx)
    spread = length(dx, dy) * (1 if dx * point.nx + dy * point.ny > 0 else -1)
    point.nx, point.ny, point.shape = dx / spread, dy / spread, SURFACE
    return True


cdef void find_surfaces(Point* points, int count) nogil:
    """A corner fits on one side only."""
    cdef int i, left, right
    for i in range(count):
        left, right = max(i - 1, 0), min(i + 1, count - 1)
        while left > 0 and gap(&points[left - 1], &points[i]) < PATCH_M:
            left -= 1
        while right < count - 1 and gap(&points[right + 1], &points[i]) < PATCH_M:
            right += 1
        if not (
            fit_surface(points, left, right, &points[i])
            or fit_surface(points, max(min(left, i - 2), 0), i, &points[i])
        ):
            fit_surface(points, i, min(max(right, i + 2), count - 1), &points[i])


cdef inline bint lies_behind(const Point* other, const Point* point, double x, double y) nogil:
    """Or so far to the side that beams have passed between the two."""
    cdef double dx = point.x - x, dy = point.y - y, own = length(dx, dy)
    cdef double sideways = fabs(dx * (other.y - y) - dy * (other.x - x)) / own
    cdef double distance = length(other.x - x, other.y - y)
    return distance > own or sideways > 0.05 * distance


cdef void find_posts(Point* points, int count, double x, double y) nogil:
    cdef int i, last, first = 0
    while first < count:
        last = first
        while last < count - 1 and gap(&points[last], &points[last + 1]) < POST_CLEARANCE_M:
            last += 1
        if (
            gap(&points[first], &points[last]) < WIDEST_POST_M
            and (first == 0 or lies_behind(&points[first - 1], &points[first], x, y))
            and (last == count - 1 or lies_behind(&points[last + 1], &points[last], x, y))
        ):
            for i in range(first, last + 1):
                points[i].shape = POST if points[i].shape == LOOSE else points[i].shape
        first = last + 1


def from_scan(scan, given_ranges, mount, sweep):
    ranges_array = np.ascontiguousarray(given_ranges, float)
    cdef int beam, merged = 0, empty_until = 0, count = len(ranges_array), returns
    cdef const double* ranges = doubles(ranges_array, count)
    cdef double start = scan.angle_min, step = scan.angle_increment, nearest = scan.range_min
    cdef double farthest = scan.range_max if scan.range_max > 0 else INFINITY
    cdef double xx, xy, yx, yy, along, across, distance, share, angle, emptied = INFINITY
    cdef Frame motion = frame_of(sweep), frame
    cdef Cloud cloud = Cloud()
    cdef vector[Point] empty
    cdef Point point, first
    cdef bint is_open = False
    cdef Point* last
    (xx, xy), (yx, yy), _ = mount.axes
    cloud.sensor_x, cloud.sensor_y = mount.origin
    point.is_trunk, point.unrest = False, -1
    with nogil:
        frame = frame_at(0, 0, -motion.yaw / 2)
        along = frame.cos * motion.x - frame.sin * motion.y
        motion.x, motion.y = along, frame.sin * motion.x + frame.cos * motion.y
        for beam in range(count):
            distance, angle = ranges[beam], start + beam * step
            point.shape = EMPTY if distance >= min(farthest, FARTHEST_M) else LOOSE
            if point.shape == EMPTY:
                if beam >= empty_until:
                    empty_until = beam
                    while empty_until < count and ranges[empty_until] >= min(farthest, FARTHEST_M):
                        empty_until += 1
                    is_open = (empty_until - beam) * fabs(step) > LEAST_EMPTY_RAD
                if not is_open or fabs(angle - emptied) < EMPTY_SPACING_RAD:
                    continue
                distance, emptied = min(farthest, CLEARED_M), angle
            elif not (distance > 0 and distance >= nearest):
                continue
            along, across = cos(angle), sin(angle)
            point.nx, point.ny = -(xx * along + yx * across), -(xy * along + yy * across)
            point.x = cloud.sensor_x - distance * point.nx
            point.y = cloud.sensor_y - distance * point.ny
            if distance * length(point.nx, point.ny) < SPACING_M:
                continue
            share = beam / max(count - 1.0, 1.0) - 0.5
            frame = frame_at(share * motion.x, share * motion.y, share * motion.yaw)
            point = placed(&frame, &point)
            if point.shape == EMPTY:
                empty.push_back(point)
            elif merged and gap(&first, &point) < SPACING_M:
                last, merged = &cloud.point.back(), merged + 1
                last.x += (point.x - last.x) / merged
                last.y += (point.y - last.y) / merged
            else:
                first, merged = point, 1
                cloud.point.push_back(point)
        returns = cloud.point.size()
        find_surfaces(cloud.point.data(), returns)
        find_posts(cloud.point.data(), returns, cloud.sensor_x, cloud.sensor_y)
        cloud.point.insert(cloud.point.end(), empty.begin(), empty.end())
    return cloud


def unpack(packed, sensor):
    numbers = np.ascontiguousarray(packed, np.intc)
    cdef size_t i, count = len(numbers)
    cdef Rows[int] row = int_rows(numbers, count, 3)
    cdef Cloud cloud = Cloud()
    cdef Point* point
    cdef double angle
    cloud.sensor_x, cloud.sensor_y = sensor
    cloud.point.resize(count)
    for i in range(count):
        point, angle = &cloud.point[i], (row[i][2] >> 3) * 2 * M_PI / ANGLE_STEPS
        point.x, point.y = UNIT_M * row[i][0], UNIT_M * row[i][1]
        point.nx, point.ny, point.unrest = cos(angle), sin(angle), -1
        point.shape, point.is_trunk = <Shape>(row[i][2] & 3), row[i][2] >> 2 & 1
    return cloud


@cython.final
cdef class Cloud:
    def __len__(self):
        return self.point.size()

    def pack(self):
        cdef size_t i, count = self.point.size()
        numbers = np.empty((count, 3), np.intc)
        cdef Rows[int] row = int_rows(numbers, count, 3)
        cdef Point* point
        cdef int angle
        for i in range(count):
            point = &self.point[i]
            angle = lround(atan2(point.ny, point.nx) / (2 * M_PI) * ANGLE_STEPS) & ANGLE_STEPS - 1
            row[i][0], row[i][1] = lround(point.x / UNIT_M), lround(point.y / UNIT_M)
            row[i][2] = angle << 3 | point.is_trunk << 2 | <int>point.shape
        return numbers.clip(-32767, 32767).astype(np.int16)

    @property
    def sensor(self):
        return self.sensor_x, self.sensor_y

    @property
    def returns(self):
        cdef size_t i, count = 0
        places = np.empty((self.point.size(), 2))
        cdef Rows[double] place = double_rows(places, self.point.size(), 2)
        for i in range(self.point.size()):
            if self.point[i].shape != EMPTY:
                place[count][0], place[count][1] = self.point[i].x, self.point[i].y
                count += 1
        return places[:count]

    @property
    def wall_count(self):
        cdef size_t i, count = 0
        for i in range(self.point.size()):
            count += self.point[i].shape == SURFACE and not self.point[i].is_trunk
        return count

    @property
    def trunk_share(self):
        cdef double trunks = 0, count = 0
        cdef size_t i
        for i in range(self.point.size()):
            count += self.point[i].shape < LOOSE
            trunks += self.point[i].shape < LOOSE and self.point[i].is_trunk
        return trunks / count if count else 1.0

    @property
    def wall_share(self):
        cdef double walls = 0, count = 0
        cdef size_t i
        for i in range(self.point.size()):
            count += self.point[i].shape != EMPTY or self.point[i].unrest >= 0
            walls += self.point[i].shape == SURFACE and self.point[i].unrest >= 0
        return walls / count if count else 0.0

    @property
    def mean_range(self):
        cdef double total = 0, count = 0
        cdef size_t i
        for i in range(self.point.size()):
            if self.point[i].shape != EMPTY:
                total += length(self.point[i].x - self.sensor_x, self.point[i].y - self.sensor_y)
                count += 1
        return total / count if count else FARTHEST_M / 2

    def moved(self, pose):
        cdef Frame frame = frame_of(pose)
        cdef Cloud cloud = Cloud()
        cloud.sensor_x = frame.x + frame.cos * self.sensor_x - frame.sin * self.sensor_y
        cloud.sensor_y = frame.y + frame.sin * self.sensor_x + frame.cos * self.sensor_y
        cloud.extend(self, pose)
        return cloud

    def extend(self, Cloud other not None, pose):
        cdef Frame frame = frame_of(pose)
        cdef size_t i
        for i in range(other.point.size()):
            self.point.push_back(placed(&frame, &other.point[i]))

    def thinned(self, double spacing, double farthest=INFINITY):
        cdef unordered_set[long long] taken
        cdef Cloud cloud = Cloud()
        cdef Point* point
        cdef size_t i
        for i in range(self.point.size()):
            point = &self.point[i]
            if point.shape < LOOSE and length(point.x, point.y) < farthest and taken.insert(
                cell_key(<long long>floor(point.x / spacing), <long long>floor(point.y / spacing))
            ).second:
                cloud.point.push_back(point[0])
        return cloud

    def mark_trunks(self, centres, vector[double] diameters, double margin):
        cdef Rows[double] centre = double_rows(centres, diameters.size(), 2)
        cdef double dx, dy, reach
        cdef size_t i, j
        for j in range(diameters.size()):
            reach = (diameters[j] / 2 if diameters[j] > 0 else 0) + margin
            for i in range(self.point.size()):
                dx, dy = self.point[i].x - centre[j][0], self.point[i].y - centre[j][1]
                self.point[i].is_trunk |= dx * dx + dy * dy < reach * reach
