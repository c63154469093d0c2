"""Casts the rays of a 3D lidar's sweep."""

import numpy as np

from libc.math cimport INFINITY, M_PI, asin, atan2, floor, log, sqrt
from libcpp.vector cimport vector

from loopy_sam_ros.graph.views cimport Rows, View, double_rows, double_view

cdef enum:
    SECTORS = 720

cdef double LEAST_STEP_M = 0.25

cdef struct Terrain:
    const double* heights
    int rows, columns
    double left, bottom, cell, steepest


cdef inline double above(
    const Terrain* land, const double* start, const double* ray, double at
) nogil:
    cdef double x = (start[0] + at * ray[0] - land.left) / land.cell
    cdef double y = (start[1] + at * ray[1] - land.bottom) / land.cell
    if not (0 <= x < land.columns - 1 and 0 <= y < land.rows - 1):
        return INFINITY
    cdef const double* low = land.heights + <int>y * land.columns + <int>x
    cdef const double* high = low + land.columns
    x, y = x - <int>x, y - <int>y
    return start[2] + at * ray[2] - (
        (1 - y) * (low[0] + x * (low[1] - low[0])) + y * (high[0] + x * (high[1] - high[0]))
    )


cdef double hit_ground(
    const Terrain* land, const double* start, const double* ray, double reach
) nogil:
    cdef double step, after, at = 0, gap = above(land, start, ray, 0)
    cdef double closing = land.steepest - ray[2]
    while at < reach and closing > 0 and 0 < gap < INFINITY:
        step = max(gap / closing, LEAST_STEP_M)
        after = above(land, start, ray, at + step)
        if after <= 0:
            return at + step * gap / (gap - after)
        at, gap = at + step, after
    return INFINITY


cdef inline double hit_pole(const double* pole, const double* start, const double* ray) nogil:
    """Sheared so that it stands upright."""
    cdef double z = start[2] - pole[2]
    cdef double x = start[0] - pole[0] - pole[4] * z, y = start[1] - pole[1] - pole[5] * z
    cdef double dx = ray[0] - pole[4] * ray[2], dy = ray[1] - pole[5] * ray[2]
    cdef double square = dx * dx + dy * dy + 1e-12, along = -(x * dx + y * dy) / square
    z += along * ray[2]
    cdef double radius = pole[3] * max(1 - pole[6] * z, 0.0)
    cdef double depth = radius * radius - (x + along * dx) ** 2 - (y + along * dy) ** 2
    return along - sqrt(depth / square) if depth > 0 and along > 0 and z < pole[7] else INFINITY


cdef inline double hit_ball(
    const double* ball, const double* start, const double* ray, double chance
) nogil:
    cdef double x = ball[0] - start[0], y = ball[1] - start[1], z = ball[2] - start[2]
    cdef double along = x * ray[0] + y * ray[1] + z * ray[2]
    cdef double half = ball[3] * ball[3] - (x * x + y * y + z * z) + along * along
    if half <= 0:
        return INFINITY
    half = sqrt(half)
    cdef double depth = -log(1 - (chance - floor(chance))) / ball[4]
    return along - half + depth if depth < 2 * half and along > half else INFINITY


cdef inline double hit_box(const double* box, const double* start, const double* ray) nogil:
    cdef double low, high, entry = 0, leave = INFINITY
    cdef int i
    for i in range(3):
        low, high = (box[i] - start[i]) / ray[i], (box[3 + i] - start[i]) / ray[i]
        entry, leave = max(entry, min(low, high)), min(leave, max(low, high))
    return entry if 0 < entry < leave else INFINITY


cdef inline int sector_of(double angle) nogil:
    return <int>((angle + 3 * M_PI) * SECTORS / (2 * M_PI))


cdef vector[vector[int]] by_sector(
    Rows[double] things, const double* start, double margin, double reach
) nogil:
    """Each thing starts with x, y, z and a radius."""
    cdef vector[vector[int]] sectors
    cdef double x, y, distance, half
    cdef size_t i
    cdef int at
    sectors.resize(SECTORS)
    for i in range(things.count):
        x, y = things[i][0] - start[0], things[i][1] - start[1]
        distance, half = sqrt(x * x + y * y), things[i][3] + margin
        if distance < reach + half:
            half = asin(half / distance) if half < distance else M_PI
            for at in range(sector_of(atan2(y, x) - half), sector_of(atan2(y, x) + half) + 1):
                sectors[at % SECTORS].push_back(i)
    return sectors


def cast(scene, poles, starts, rays, chances, double reach):
    cdef size_t i, j, count = len(rays)
    cdef Rows[double] start = double_rows(starts, count, 3), ray = double_rows(rays, count, 3)
    cdef Rows[double] pole = double_rows(poles, len(poles), 8)
    cdef Rows[double] ball = double_rows(scene.foliage, len(scene.foliage), 5)
    cdef Rows[double] box = double_rows(scene.boxes, len(scene.boxes), 6)
    ranges = np.empty(count)
    cdef View[double] chance = double_view(chances, count), out = double_view(ranges, count)
    cdef Terrain land
    land.rows, land.columns = scene.heights.shape
    land.heights = double_rows(scene.heights, land.rows, land.columns).data
    land.left, land.bottom = scene.corner
    land.cell, land.steepest = scene.cell, scene.steepest
    cdef double nearest, sweep = np.linalg.norm(starts[count - 1] - starts[0])
    cdef vector[vector[int]] near_poles = by_sector(pole, start.data, sweep + 1, reach)
    cdef vector[vector[int]] near_balls = by_sector(ball, start.data, sweep, reach)
    cdef const double* origin
    cdef const double* line
    cdef int at, sector
    with nogil:
        for i in range(count):
            origin, line, nearest = start[i].data, ray[i].data, INFINITY
            sector = sector_of(atan2(line[1], line[0])) % SECTORS
            for j in range(near_poles[sector].size()):
                nearest = min(nearest, hit_pole(pole[near_poles[sector][j]].data, origin, line))
            for j in range(near_balls[sector].size()):
                at = near_balls[sector][j]
                nearest = min(nearest, hit_ball(ball[at].data, origin, line, chance[i] * (at + 99)))
            for j in range(box.count):
                nearest = min(nearest, hit_box(box[j].data, origin, line))
            nearest = min(nearest, hit_ground(&land, origin, line, min(nearest, reach)))
            out[i] = nearest if nearest < reach else INFINITY
    return ranges
