"""Finds stems among the points near breast height, and fits a leaning cylinder to each."""

import numpy as np

from libc.math cimport fabs, floor, sqrt
from libcpp.algorithm cimport sort
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from loopy_sam_ros.engines.gaussian cimport solve_mean
from loopy_sam_ros.frontend.lidar.tracking.cells cimport Cells, key_at, number_of, reset, slot_of
from loopy_sam_ros.graph.blocks cimport add_gram, add_scaled, copy, dot, fill
from loopy_sam_ros.graph.views cimport Rows, double_rows

cdef enum:
    LAYERS = 14
    ALL_LAYERS = (1 << LAYERS) - 1
    SIZE = 5  # x, y, the lean in x and in y, and the radius
    COLUMNS = 32  # of a result

cdef double LOWEST_M = -0.8  # from breast height
cdef double LAYER_M = 0.2
cdef double CELL_M = 0.2
cdef double TAPER = 0.025  # the share of the radius that is lost in a metre up
cdef double RANGE_SIGMA_M = 0.02
cdef double SIDE_SIGMA_M = 0.012
cdef double LEAN_SIGMA = 0.15
cdef double LEAST_RADIUS_M = 0.025
cdef double MOST_RADIUS_M = 0.75
cdef double MOST_LEAN = 0.45
cdef double[3] FIRST_RADII_M = [0.07, 0.16, 0.35]
cdef size_t MOST_POINTS = 400
# A return is on the bark within the first distance, and clutter between the other two.
cdef double BARK_M = 0.055
cdef double CLUTTER_FROM_M = 0.08
cdef double CLUTTER_M = 0.3
cdef double MOST_CLUTTER = 0.45  # in a layer, for each return on the bark
cdef double MOST_ROUGHNESS_M = 0.028
cdef int LEAST_POINTS = 15
cdef int LEAST_LAYERS = 3
cdef int LEAST_SPAN = 5  # layers
cdef double POINTS_PER_M = 15  # of radius, in a layer
# Of the mean of the bark's normals in a layer. More is a flat thing, or a twig.
cdef double MOST_ONE_SIDED = 0.96

cdef struct Return:
    double x, y, z, ray_x, ray_y

cdef struct Column:
    vector[Return] returns
    double x, y
    int layers
    bint is_tried

cdef struct Layer:
    double bark, clutter, squares
    double normals[2]

cdef struct Cylinder:
    double value[SIZE]
    double normal[SIZE * (SIZE + 1)]  # the vector, then the matrix
    double score


cdef inline int layer_of(const Return* point) nogil:
    return <int>floor((point.z - LOWEST_M) / LAYER_M)


cdef inline int count_bits(int bits) nogil:
    cdef int count = 0
    while bits:
        count, bits = count + (bits & 1), bits >> 1
    return count


cdef inline double off_bark(const double* value, const Return* point, double* normal) nogil:
    """How far outside it is. `normal` gets the direction from the axis."""
    cdef double x = point.x - value[0] - value[2] * point.z
    cdef double y = point.y - value[1] - value[3] * point.z
    cdef double distance = sqrt(x * x + y * y) + 1e-9
    normal[0], normal[1] = x / distance, y / distance
    return distance - value[4] * (1 - TAPER * point.z)


cdef inline double along_ray(double gap, double radius, const Return* point, double* normal) nogil:
    """Use the normal where the ray meets the bark, or range noise would shrink the circle."""
    cdef double x = (gap + radius) * normal[0], y = (gap + radius) * normal[1]
    cdef double sine = min(max((y * point.ray_x - x * point.ray_y) / radius, -0.95), 0.95)
    cdef double cosine = sqrt(1 - sine * sine)
    normal[0] = -cosine * point.ray_x - sine * point.ray_y
    normal[1] = -cosine * point.ray_y + sine * point.ray_x
    return x * normal[0] + y * normal[1] - radius


cdef void improve(
    Cylinder* stem, vector[Return]* near, double width, int layers, bint by_rays
) nogil:
    """One robust step of Gauss-Newton."""
    cdef double row[SIZE]
    cdef double gap, weight, cosine
    cdef const Return* point
    cdef size_t i
    fill(stem.normal, 0, SIZE * (SIZE + 1))
    stem.score = 0
    for i in range(near.size()):
        point = &near[0][i]
        gap = off_bark(stem.value, point, row)
        weight, cosine = (width * width / (width * width + gap * gap)) ** 2, 1
        stem.score += weight - 2 * (gap < -CLUTTER_FROM_M)
        if weight < 0.01 or not layers >> layer_of(point) & 1:
            continue
        if by_rays and (point.ray_x != 0 or point.ray_y != 0):
            gap = along_ray(gap, stem.value[4] * (1 - TAPER * point.z), point, row)
            cosine = row[0] * point.ray_x + row[1] * point.ray_y
        weight /= (RANGE_SIGMA_M * cosine) ** 2 + SIDE_SIGMA_M * SIDE_SIGMA_M
        row[2], row[3], row[4] = row[0] * point.z, row[1] * point.z, 1 - TAPER * point.z
        add_scaled(row, weight * gap, stem.normal, SIZE)
        add_gram(row, row, weight, stem.normal + SIZE, SIZE, 1, SIZE, SIZE)
    for i in range(<size_t>SIZE):
        weight = 1 / (LEAN_SIGMA * LEAN_SIGMA)
        stem.normal[SIZE + (SIZE + 1) * i] += weight
        stem.normal[i] -= weight * stem.value[i] * (i == 2 or i == 3)
    if solve_mean(stem.normal, row, SIZE, 0):
        add_scaled(row, 1, stem.value, SIZE)
    stem.value[4] = min(max(stem.value[4], LEAST_RADIUS_M / 2), 1.1 * MOST_RADIUS_M)


cdef Cylinder first_fit(vector[Return]* near, const Column* seed) nogil:
    """From a few radii, behind the returns if the rays are known, or else on each side."""
    cdef Cylinder best, trial
    cdef double width, x = seed.returns[0].ray_x, y = seed.returns[0].ray_y
    cdef int start, starts = 3 if x != 0 or y != 0 else 12
    x, best.score = x if starts == 3 else 1, -1e9
    for start in range(starts):
        x, y = (-y, x) if starts > 3 else (x, y)
        fill(trial.value, 0, SIZE)
        trial.value[4] = FIRST_RADII_M[start % 3]
        trial.value[0] = seed.x + 0.7 * x * trial.value[4]
        trial.value[1] = seed.y + 0.7 * y * trial.value[4]
        width = 0.25
        for _ in range(8):
            improve(&trial, near, width, ALL_LAYERS, False)
            width = max(0.7 * width, 0.05)
        best = trial if trial.score > best.score else best
    return best


cdef int clean_layers(const Cylinder* stem, vector[Return]* near, int* count) nogil:
    """Those in which it stands free; none if it is no stem."""
    cdef Layer[LAYERS] tally
    cdef Layer* layer
    cdef double normal[2]
    cdef double gap, squares = 0
    cdef int rank, layers = 0
    cdef size_t i
    fill(<double*>tally, 0, LAYERS * sizeof(Layer) // sizeof(double))
    for i in range(near.size()):
        gap, layer = off_bark(stem.value, &near[0][i], normal), &tally[layer_of(&near[0][i])]
        layer.clutter += CLUTTER_FROM_M < fabs(gap) and gap < CLUTTER_M
        if fabs(gap) < BARK_M:
            layer.bark, layer.squares = layer.bark + 1, layer.squares + gap * gap
            add_scaled(normal, 1, layer.normals, 2)
    count[0] = 0
    for rank in range(LAYERS):
        layer = &tally[rank]
        if (
            layer.bark > 1.5 + POINTS_PER_M * stem.value[4]
            and layer.clutter < MOST_CLUTTER * layer.bark
            and dot(layer.normals, layer.normals, 2) < (MOST_ONE_SIDED * layer.bark) ** 2
        ):
            layers, squares = layers | 1 << rank, squares + layer.squares
            count[0] += <int>layer.bark
    if (
        count[0] < LEAST_POINTS or count_bits(layers) < LEAST_LAYERS
        or layers < (layers & -layers) << LEAST_SPAN - 1
        or squares > count[0] * MOST_ROUGHNESS_M * MOST_ROUGHNESS_M
        or not LEAST_RADIUS_M < stem.value[4] < MOST_RADIUS_M
        or dot(stem.value + 2, stem.value + 2, 2) > MOST_LEAN * MOST_LEAN
    ):
        return 0
    return layers


cdef class Plot:
    cdef Cells cells
    cdef vector[Column] column
    cdef vector[int] around

    cdef void add(self, const Return* point) nogil:
        cdef size_t number = number_of(&self.cells, key_at(point.x / CELL_M, point.y / CELL_M, 0))
        if number == self.column.size():
            self.column.resize(number + 1)
        cdef Column* column = &self.column[number]
        column.returns.push_back(point[0])
        column.x += (point.x - column.x) / column.returns.size()
        column.y += (point.y - column.y) / column.returns.size()
        column.layers |= 1 << layer_of(point)

    cdef void look_around(self, double x, double y, double reach) nogil:
        cdef int i, j, number, steps = <int>(reach / CELL_M + 0.5)
        self.around.clear()
        for i in range(-steps, steps + 1):
            for j in range(-steps, steps + 1):
                number = slot_of(&self.cells, key_at(x / CELL_M + i, y / CELL_M + j, 0)).number
                if number >= 0:
                    self.around.push_back(number)

    cdef void gather(
        self, double x, double y, double reach, size_t most, vector[Return]* near
    ) nogil:
        cdef size_t i, j, total = 0, due = 0
        cdef Column* column
        self.look_around(x, y, reach)
        for i in range(self.around.size()):
            total += self.column[self.around[i]].returns.size()
        near.clear()
        for i in range(self.around.size()):
            column = &self.column[self.around[i]]
            for j in range(column.returns.size()):
                due += most
                if due >= total:
                    due = due % total
                    near.push_back(column.returns[j])

    cdef void mark(self, double x, double y, double reach) nogil:
        cdef size_t i
        self.look_around(x, y, reach)
        for i in range(self.around.size()):
            self.column[self.around[i]].is_tried = True

    cdef vector[pair[int, int]] seeds(self) nogil:
        """The columns that reach through the most layers come first."""
        cdef vector[pair[int, int]] order
        cdef size_t i, j
        cdef int layers, own
        for i in range(self.column.size()):
            own, layers = count_bits(self.column[i].layers), 0
            if own > 1:
                self.look_around(self.column[i].x, self.column[i].y, CELL_M)
                for j in range(self.around.size()):
                    layers |= self.column[self.around[j]].layers
                if count_bits(layers) >= LEAST_LAYERS and layers >> LEAST_SPAN + 1:
                    order.push_back(pair[int, int](-count_bits(layers) - 2 * own, i))
        sort(order.begin(), order.end())
        return order

    cdef bint fit(self, Column* seed, double* out) nogil:
        cdef vector[Return] near
        cdef int i, count = 0, layers = ALL_LAYERS
        self.gather(seed.x, seed.y, 0.4, MOST_POINTS // 5, &near)
        cdef Cylinder stem = first_fit(&near, seed)
        if stem.score < near.size() / 5.0 or stem.value[4] > MOST_RADIUS_M:
            self.mark(seed.x, seed.y, CELL_M)  # a thicket or a wall
            return False
        self.gather(stem.value[0], stem.value[1], stem.value[4] + 0.5, 2 * MOST_POINTS, &near)
        for i in range(7):
            improve(&stem, &near, 0.08, layers, i > 1)
            if i == 2 or i == 6:
                layers = clean_layers(&stem, &near, &count)
                if not layers:
                    return False
        self.mark(stem.value[0], stem.value[1], stem.value[4] + 0.2)
        copy(stem.value, out, SIZE)
        out[SIZE], out[SIZE + 1] = count, LOWEST_M
        while layers:
            out[SIZE + 1], layers = out[SIZE + 1] + LAYER_M, layers >> 1
        copy(stem.normal + SIZE, out + SIZE + 2, SIZE * SIZE)
        return True


def find_cylinders(points):
    cdef Rows[double] point = double_rows(points, len(points), 5)
    cdef Plot plot = Plot()
    cdef vector[pair[int, int]] seeds
    cdef vector[double] found
    cdef double row[COLUMNS]
    cdef size_t i
    with nogil:
        reset(&plot.cells, 0)
        for i in range(point.count):
            if 0 < point[i][2] - LOWEST_M < LAYER_M * LAYERS - 1e-6:
                plot.add(<Return*>point[i].data)
        seeds = plot.seeds()
        for i in range(seeds.size()):
            if not plot.column[seeds[i].second].is_tried:
                if plot.fit(&plot.column[seeds[i].second], row):
                    found.insert(found.end(), &row[0], &row[0] + <int>COLUMNS)
    return np.reshape(found, (-1, COLUMNS))
