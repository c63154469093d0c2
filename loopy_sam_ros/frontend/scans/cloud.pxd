cimport cython
from libc.math cimport cos, sin, sqrt
from libcpp.vector cimport vector

cdef enum Shape:
    SURFACE = 0  # it lies on a straight piece of something
    POST = 1  # part of a small thing that stands in front of its surroundings
    LOOSE = 2  # neither, as in a bush
    EMPTY = 3  # the end of a beam that met nothing, or nothing that stays

cdef struct Point:
    double x
    double y
    double nx  # the unit normal on the sensor's side; without a surface, towards the sensor
    double ny
    Shape shape
    bint is_trunk
    float unrest  # how much the long surface that it is on has been moving, up to 1; -1 on none

cdef struct Frame:
    double x
    double y
    double yaw
    double cos
    double sin


@cython.final
cdef class Cloud:
    cdef vector[Point] point
    cdef double sensor_x
    cdef double sensor_y


cdef inline Frame frame_at(double x, double y, double yaw) nogil:
    cdef Frame frame
    frame.x, frame.y, frame.yaw, frame.cos, frame.sin = x, y, yaw, cos(yaw), sin(yaw)
    return frame


cdef inline Frame frame_of(pose) except *:
    x, y, yaw = pose
    if not abs(x) + abs(y) + abs(yaw) < 1e9:
        raise ValueError("the pose is not finite")
    return frame_at(x, y, yaw)


cdef inline Point placed(const Frame* frame, const Point* point) nogil:
    cdef Point out = point[0]
    out.x = frame.x + frame.cos * point.x - frame.sin * point.y
    out.y = frame.y + frame.sin * point.x + frame.cos * point.y
    out.nx = frame.cos * point.nx - frame.sin * point.ny
    out.ny = frame.sin * point.nx + frame.cos * point.ny
    return out


cdef inline double length(double x, double y) nogil:
    return sqrt(x * x + y * y)


cdef inline long long cell_key(long long column, long long row) nogil:
    return column * 4294967311LL + row
