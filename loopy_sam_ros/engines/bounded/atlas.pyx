"""Where each variable is: in which patch of the skeleton, where in it, and how surely.

Patches turn by little between global solves, so covariances are not turned with them.
"""

import numpy as np

from libc.math cimport INFINITY, hypot

from loopy_sam_ros.engines.bounded.skeleton cimport CAPACITY, LIVE, STRIDE, Patch, Tie
from loopy_sam_ros.engines.gaussian cimport forward_solve
from loopy_sam_ros.graph.blocks cimport add_gram, add_sandwich, copy, dot, fill, multiply
from loopy_sam_ros.graph.models cimport POINT, POSE, loss_weight, set2, set3, store_value
from loopy_sam_ros.graph.planar cimport add_at, invert2, to_inner, to_outer
from loopy_sam_ros.graph.store cimport FactorRecord
from loopy_sam_ros.graph.views cimport Rows, View, double_rows, double_view, int_rows, int_view

# A patch's turn counts as the distance that it moves a point this far away.
cdef double LEVER_M = 10
# Patches much nearer to the robot than this matter no more than those at this distance.
cdef double NEAR_M = 30


cdef void by_twist(
    Atlas self, const Place* place, const double* jacobian, double* out, int rows, int dim
) nogil:
    """From a Jacobian by a variable, that by its patch's twist. Rows of `out` lie 7 apart."""
    cdef Patch* patch = &self.skeleton.patch[place.patch]
    cdef const double* row
    cdef double at[2]
    cdef int i
    to_outer(patch.frame, place.value, at, 2)
    for i in range(rows):
        row = jacobian + i * dim
        set3(
            out + 7 * i, row[0], row[1],
            row[1] * (at[0] - patch.centre[0]) - row[0] * (at[1] - patch.centre[1])
            + (row[2] if dim == 3 else 0),
        )


cdef double innovation_square(Skeleton skeleton, Tie* ties, int rows) nogil:
    cdef double spread[9]
    cdef double residual[3]
    cdef const double* block
    cdef int i, j, a, b, k
    for i in range(rows):
        residual[i] = ties[i].residual
        for j in range(rows):
            spread[i * rows + j] = i == j
            for a in range(2):
                for b in range(2):
                    block = &skeleton.covariance[3 * (ties[i].patch[a] * STRIDE + ties[j].patch[b])]
                    for k in range(3):
                        spread[i * rows + j] += ties[i].jacobian[a][k] * dot(
                            block + k * STRIDE, ties[j].jacobian[b], 3
                        )
    forward_solve(spread, residual, rows, 1)
    return dot(residual, residual, rows)


cdef void place_landmarks(Atlas self, GraphStore solved, int newest_pose) nogil:
    """Each goes with the last pose that saw it."""
    cdef vector[int] observer
    cdef FactorRecord* factor
    cdef Linear linear
    cdef Place* place
    cdef Place* pose
    cdef size_t i
    observer.resize(solved.variable.size(), NOWHERE)
    for i in range(solved.factor.size()):
        factor = &solved.factor[i]
        if factor.active and factor.second >= 0 and solved.variable[factor.second].kind == POINT:
            solved.linearize(i, solved.stored.data(), 1, &linear)
            add_gram(linear.second, linear.second, 1, self.place[factor.second].spread, 2, 2, 2, 2)
            observer[factor.second] = max(observer[factor.second], factor.first)
    for i in range(observer.size()):
        if observer[i] != NOWHERE:
            place, pose = &self.place[i], &self.place[observer[i]]
            copy(&solved.stored[solved.variable[i].value_at], place.value, 2)
            invert2(place.spread, place.spread)
            add_at(
                pose.spread, place.value[0] - pose.value[0], place.value[1] - pose.value[1],
                place.spread, 2,
            )
            self.settle(i, pose.patch)
            if observer[i] == newest_pose:
                self.last_seen.push_back(i)


cdef void start_skeleton(Atlas self, Rows[double] centres, Rows[double] joint) nogil:
    cdef double identity[3]
    cdef size_t i
    fill(identity, 0, 3)
    self.skeleton.size = centres.count + 1
    for i in range(centres.count):
        store_value(POSE, identity, self.skeleton.patch[i + 1].frame)
        copy(centres[i].data, self.skeleton.patch[i + 1].centre, 2)
        self.by_age.push_back(i + 1)
    for i in range(joint.count):
        copy(joint[i].data, &self.skeleton.covariance[(i + 3) * STRIDE + 3], joint.count)


cdef void dissolve(Atlas self, int gone, int kept) nogil:
    """Its members join another patch, and keep the uncertainty between the two as their own."""
    cdef Place* place
    cdef int variable, dim
    cdef size_t i
    for i in range(self.members[gone].size()):
        variable = self.members[gone][i]
        place, dim = &self.place[variable], self.graph.variable[variable].dim
        if place.patch == gone:
            to_outer(self.skeleton.patch[gone].frame, place.value, place.value, dim)
            self.skeleton.add_relative(gone, gone, kept, place.value, 1, place.spread, dim, dim)
            to_inner(self.skeleton.patch[kept].frame, place.value, place.value, dim)
            self.settle(variable, kept)
    self.members[gone].clear()


cdef double worth(Skeleton skeleton, int patch, int neighbour) nogil:
    """How much is lost if two patches become one: less, the farther they are from the robot."""
    cdef const double* centre = skeleton.patch[patch].centre
    cdef const double* robot = skeleton.patch[<int>LIVE].centre
    cdef double relative[9]
    fill(relative, 0, 9)
    skeleton.add_relative(patch, patch, neighbour, centre, 1, relative, 3, 3)
    cdef double distance = NEAR_M + hypot(centre[0] - robot[0], centre[1] - robot[1])
    return (relative[0] + relative[4] + LEVER_M * LEVER_M * relative[8]) / (distance * distance)


cdef class Atlas:
    def __init__(self, GraphStore solved not None, centres, joint, poses, patches, shares):
        cdef size_t i, count = len(poses), anchors = len(centres)
        cdef View[int] pose = int_view(poses, count)
        cdef Rows[int] patch = int_rows(patches, count, 2)
        cdef View[double] share = double_view(shares, count)
        cdef Rows[double] centre = double_rows(centres, anchors, 2)
        cdef Rows[double] covariance = double_rows(joint, 3 * anchors, 3 * anchors)
        cdef Place* place
        if anchors > CAPACITY * 2 // 3 or not 0 <= patches.min() <= patches.max() < anchors:
            raise ValueError("the poses must belong to a few anchors")
        solved.check_variable(poses.min())
        solved.check_variable(poses.max())
        self.graph, self.skeleton = solved, Skeleton()
        with nogil:
            self.members.resize(CAPACITY)
            self.extend()
            start_skeleton(self, centre, covariance)
            for i in range(count):
                place = &self.place[pose[i]]
                copy(&solved.stored[solved.variable[pose[i]].value_at], place.value, 3)
                self.settle(pose[i], patch[i][0] + 1)
                self.skeleton.add_relative(
                    place.patch, place.patch, patch[i][1] + 1, place.value, share[i], place.spread,
                    3, 3,
                )
            place_landmarks(self, solved, pose[count - 1])

    cdef void extend(self) nogil:
        cdef Place unknown
        fill(unknown.value, 0, 3)
        fill(unknown.spread, 0, 9)
        unknown.patch = unknown.slot = NOWHERE
        self.place.resize(self.graph.variable.size(), unknown)

    cdef void to_map(self, const Place* place, double* stored, int dim) nogil:
        cdef double value[3]
        to_outer(self.skeleton.patch[place.patch].frame, place.value, value, dim)
        store_value(POSE if dim == 3 else POINT, value, stored)

    cdef void publish(self, int variable) nogil:
        """Write the estimate into the graph."""
        if variable < <int>self.place.size() and self.place[variable].patch != NOWHERE:
            self.to_map(
                &self.place[variable], &self.graph.stored[self.graph.variable[variable].value_at],
                self.graph.variable[variable].dim,
            )

    cdef void settle(self, int variable, int patch) nogil:
        self.place[variable].patch, self.place[variable].slot = patch, NOWHERE
        self.members[patch].push_back(variable)

    cdef int split_off(self, int kept_young) nogil:
        """A new patch that is now equal to the live one. To make room, two older ones merge."""
        cdef int i, gone, kept, patch = self.skeleton.size, best = 0
        cdef double cost, least = INFINITY
        if patch == CAPACITY:
            for i in range(<int>self.by_age.size() - kept_young - 1):
                cost = worth(self.skeleton, self.by_age[i], self.by_age[i + 1])
                if cost < least:
                    least, best = cost, i
            gone, kept = self.by_age[best], self.by_age[best + 1]
            if self.members[gone].size() > self.members[kept].size():
                gone, kept = kept, gone
            dissolve(self, gone, kept)
            self.by_age[best + 1], patch = kept, gone
            self.by_age.erase(self.by_age.begin() + best)
        self.skeleton.clone(LIVE, patch)
        self.by_age.push_back(patch)
        return patch

    cdef double tie(
        self, const Linear* linear, const Place* first, int first_dim, const Place* second,
        int second_dim, int loss, double loss_scale
    ) nogil:
        """Queue a whitened factor as a measurement on its variables' patches. `second` may be NULL.

        Returns its robust weight, which goes by how surprising it is to the skeleton.
        """
        cdef double noise[9]
        cdef double table[21]  # for each row: by the first twist, by the second, and the residual
        cdef Tie ties[3]
        cdef int i, rows = linear.rows
        fill(table, 0, 21)
        for i in range(rows * rows):
            noise[i] = i % (rows + 1) == 0
        add_sandwich(linear.first, first.spread, noise, rows, first_dim)
        by_twist(self, first, linear.first, table, rows, first_dim)
        if second:
            add_sandwich(linear.second, second.spread, noise, rows, second_dim)
            by_twist(self, second, linear.second, table + 3, rows, second_dim)
        for i in range(rows):
            table[7 * i + 6] = linear.residual[i]
        forward_solve(noise, table, rows, 7)
        for i in range(rows):
            ties[i].patch[0] = first.patch
            ties[i].patch[1] = second.patch if second else first.patch
            copy(table + 7 * i, ties[i].jacobian[0], 6)
            ties[i].residual = table[7 * i + 6]
        cdef double surprise = innovation_square(self.skeleton, ties, rows)
        cdef double weight = loss_weight(loss, loss_scale, surprise)
        for i in range(rows):
            multiply(&weight, table + 7 * i, 1, ties[i].jacobian[0], 1, 1, 6)
            ties[i].residual *= weight
            self.skeleton.ties.push_back(ties[i])
        return weight

    def publish_values(self, vector[int] variables):
        cdef size_t i
        for i in range(variables.size()):
            self.graph.check_variable(variables[i])
            self.publish(variables[i])

    def publish_all(self):
        cdef size_t variable
        with nogil:
            for variable in range(self.place.size()):
                self.publish(variable)

    def marginals(self, vector[int] variables):
        cdef int dim = self.graph.shared_dim(&variables)
        cdef double at[5]
        cdef Place* place
        cdef size_t i
        covariances = np.zeros((variables.size(), dim, dim))
        cdef Rows[double] out = double_rows(covariances, variables.size(), dim * dim)
        self.extend()
        for i in range(variables.size()):
            place = &self.place[variables[i]]
            if place.patch == NOWHERE:
                raise IndexError(f"variable {variables[i]} is not solved yet; update first")
            self.to_map(place, at, dim)
            copy(place.spread, out[i].data, dim * dim)
            self.skeleton.add_covariance(place.patch, place.patch, at, 1, out[i].data, dim, dim)
        return covariances

    def covariance_between(self, int earlier, int later):
        cdef double at[5]
        covariance = np.zeros((3, 3))
        cdef View[double] out = double_view(covariance.reshape(9), 9)
        cdef double there[5]
        cdef vector[int] ends = [earlier, later]
        self.extend()
        if self.graph.shared_dim(&ends) != 3 or NOWHERE in (
            self.place[earlier].patch, self.place[later].patch
        ):
            raise ValueError("the variables must be solved poses")
        cdef Place* first = &self.place[earlier]
        cdef Place* second = &self.place[later]
        self.to_map(second, at, 3)
        self.to_map(first, there, 3)
        copy(second.spread, out.data, 9)
        add_at(first.spread, at[0] - there[0], at[1] - there[1], out.data, 3)
        self.skeleton.add_relative(first.patch, first.patch, second.patch, at, 1, out.data, 3, 3)
        return covariance

    def relative_to(self, vector[int] landmarks, centre):
        cdef size_t i, j, count = landmarks.size()
        cdef int group_of[CAPACITY]
        cdef vector[int] patches
        cdef double at[2]
        cdef Place* place
        if self.graph.shared_dim(&landmarks) != 2:
            raise ValueError("the variables must be landmarks")
        points, own = np.empty((count, 2)), np.empty((count, 2, 2))
        groups = np.empty(count, np.intc)
        cdef Rows[double] point = double_rows(points, count, 2), spread = double_rows(own, count, 4)
        cdef View[int] group = int_view(groups, count)
        for i in range(<size_t>CAPACITY):
            group_of[i] = NOWHERE
        self.extend()
        for i in range(count):
            place = &self.place[landmarks[i]]
            if place.patch == NOWHERE:
                raise IndexError(f"variable {landmarks[i]} is not solved yet; update first")
            if group_of[place.patch] == NOWHERE:
                group_of[place.patch] = patches.size()
                patches.push_back(place.patch)
            self.publish(landmarks[i])
            self.to_map(place, point[i].data, 2)
            copy(place.spread, spread[i].data, 4)
            group[i] = group_of[place.patch]
        count = patches.size()
        shared = np.zeros((3 * count, 3 * count))
        cdef Rows[double] out = double_rows(shared, 3 * count, 3 * count)
        set2(at, centre[0], centre[1])
        for i in range(count):
            for j in range(count):
                self.skeleton.add_relative(
                    patches[i], patches[j], LIVE, at, 1, &out[3 * i][3 * j], 3 * count, 3
                )
        return points, own, groups, shared
