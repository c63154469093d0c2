"""Finds long surfaces that do not stay put, such as the line where a tilted beam meets the ground.

A surface has moved if it stands where an earlier scan saw free space, or if this scan sees through
where it stood. Coming out from behind something is neither.
"""

from libc.math cimport atan2, fabs
from libcpp.algorithm cimport lower_bound, sort
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from loopy_sam_ros.frontend.scans.cloud cimport (
    EMPTY, SURFACE, Cloud, Frame, Point, frame_at, frame_of, length, placed
)

cdef double LEAST_LENGTH_M = 1
cdef double WIDEST_GAP_M = 0.5
cdef double LEAST_COSINE = 0.7
cdef double LEAST_MOVE_M = 0.1
cdef double WIDEST_GAP_RAD = 0.045
# A surface takes over this share of the unrest of what was in its direction before.
cdef double INHERITED = 0.7
cdef double RESTLESS = 0.2

ctypedef pair[float, int] Bearing


cdef inline float bearing_of(Cloud cloud, const Point* point) nogil:
    return atan2(point.y - cloud.sensor_y, point.x - cloud.sensor_x)


cdef inline double range_of(Cloud cloud, const Point* point) nogil:
    return length(point.x - cloud.sensor_x, point.y - cloud.sensor_y)


cdef vector[Bearing] by_bearing(Cloud cloud) nogil:
    cdef vector[Bearing] order
    cdef size_t i
    for i in range(cloud.point.size()):
        if cloud.point[i].shape != EMPTY or cloud.point[i].unrest >= 0:
            order.push_back(Bearing(bearing_of(cloud, &cloud.point[i]), i))
    sort(order.begin(), order.end())
    return order


cdef int struck(Cloud cloud, vector[Bearing]* order, const Point* point) nogil:
    """The nearer of the cloud's two returns on either side of a point's bearing, or -1."""
    cdef Bearing key = Bearing(bearing_of(cloud, point), 0)
    cdef size_t at = lower_bound(order.begin(), order.end(), key) - order.begin()
    if at == 0 or at == order.size():
        return -1
    cdef Bearing left = order[0][at], right = order[0][at - 1]
    if left.first - right.first > WIDEST_GAP_RAD:
        return -1
    if range_of(cloud, &cloud.point[left.second]) < range_of(cloud, &cloud.point[right.second]):
        return left.second
    return right.second


cdef inline bint is_before(Cloud cloud, const Point* point, int beam) nogil:
    cdef double dx = point.x - cloud.sensor_x, dy = point.y - cloud.sensor_y
    cdef double own = length(dx, dy), across = dx * point.nx + dy * point.ny
    return (range_of(cloud, &cloud.point[beam]) - own) * -across > LEAST_MOVE_M * own


cdef inline bint goes_on(const Point* point, const Point* after) nogil:
    if point.shape == SURFACE and after.shape == SURFACE:
        if point.nx * after.nx + point.ny * after.ny < LEAST_COSINE:
            return False
        if fabs((after.x - point.x) * point.nx + (after.y - point.y) * point.ny) < LEAST_MOVE_M:
            return True
    return after.shape != EMPTY and length(after.x - point.x, after.y - point.y) < WIDEST_GAP_M


cdef void judge(Point* points, const float* moved, const float* inherited, int count) nogil:
    """Of one run. A value of -1 is no evidence."""
    cdef double moves = 0, witnesses = 0, before = 0, heirs = 0
    cdef int i
    if length(points[count - 1].x - points.x, points[count - 1].y - points.y) < LEAST_LENGTH_M:
        return
    for i in range(count):
        moves, witnesses = moves + max(moved[i], 0), witnesses + (moved[i] >= 0)
        before, heirs = before + max(inherited[i], 0), heirs + (inherited[i] >= 0)
    cdef double unrest = max(moves / (witnesses + 2), INHERITED * before / (heirs + 2))
    for i in range(count):
        points[i].unrest = unrest
        if unrest > RESTLESS:
            points[i].shape = EMPTY


def drop_restless(Cloud cloud not None, Cloud earlier not None, motion):
    cdef Frame ahead = frame_of(motion), back = frame_at(0, 0, -ahead.yaw)
    cdef vector[Bearing] order, earlier_order
    cdef vector[float] moved, inherited
    cdef Point point
    cdef int i, beam, first = 0, dropped = 0, count = cloud.point.size()
    back.x = back.sin * ahead.y - back.cos * ahead.x
    back.y = -back.sin * ahead.x - back.cos * ahead.y
    with nogil:
        order, earlier_order = by_bearing(cloud), by_bearing(earlier)
        moved.resize(count, -1)
        inherited.resize(count, -1)
        for i in range(count):
            point = placed(&ahead, &cloud.point[i])
            beam = struck(earlier, &earlier_order, &point) if point.shape != EMPTY else -1
            if beam >= 0:
                moved[i] = is_before(earlier, &point, beam)
                inherited[i] = earlier.point[beam].unrest
        for i in range(<int>earlier.point.size()):
            point = placed(&back, &earlier.point[i])
            beam = struck(cloud, &order, &point) if point.unrest >= 0 else -1
            if beam >= 0 and is_before(cloud, &point, beam):
                moved[beam] = 1
        for i in range(<int>order.size()):  # the returns come first
            if i + 1 == <int>order.size() or not goes_on(&cloud.point[i], &cloud.point[i + 1]):
                judge(&cloud.point[first], &moved[first], &inherited[first], i + 1 - first)
                first = i + 1
        for i in range(<int>order.size()):
            dropped += cloud.point[i].shape == EMPTY
    return dropped / max(<double>order.size(), 1.0)
