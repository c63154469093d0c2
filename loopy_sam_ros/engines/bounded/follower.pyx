"""Feeds the live patch: with looks as they come, and with the factors of the graph."""

import numpy as np

cimport cython
from libcpp.vector cimport vector

from loopy_sam_ros.engines.bounded.atlas cimport NOWHERE, Atlas, Place
from loopy_sam_ros.engines.bounded.live_patch cimport LivePatch
from loopy_sam_ros.engines.bounded.sight cimport Sight, linearize_return, linearize_sight
from loopy_sam_ros.engines.bounded.skeleton cimport LIVE
from loopy_sam_ros.engines.bounded.window cimport Window
from loopy_sam_ros.graph.blocks cimport copy
from loopy_sam_ros.graph.models cimport BETWEEN, NO_LOSS, POSE, XY, Linear, store_value, wrap
from loopy_sam_ros.graph.planar cimport to_inner, to_outer
from loopy_sam_ros.graph.store cimport FactorRecord, GraphStore
from loopy_sam_ros.graph.views cimport Rows, View, double_rows, double_view


@cython.final
cdef class Follower(LivePatch):
    cdef GraphStore graph
    cdef public size_t next_factor

    def __init__(
        self, Atlas atlas not None, GraphStore graph not None, Window window not None, int loss
    ):
        self.next_factor = atlas.graph.factor.size()
        self.atlas, self.skeleton, self.window = atlas, atlas.skeleton, window
        self.graph = atlas.graph = graph
        self.loss, self.loss_scale, self.keyframe = loss, 1, NOWHERE

    cdef Sight sight_of(self, FactorRecord* factor) nogil:
        cdef Sight sight
        sight.landmark, sight.weight = factor.second, 1
        copy(&self.graph.data[factor.data_at], sight.whitener, 4)
        copy(&self.graph.data[factor.data_at + 4], sight.point, 2)
        return sight

    cdef void add_late_sight(self, FactorRecord* factor) nogil:
        """From an earlier pose, of a landmark that is new or in the window."""
        cdef Sight sight = self.sight_of(factor)
        cdef Place* place = &self.atlas.place[sight.landmark]
        cdef double value[3]
        cdef double pose[5]
        cdef Linear linear
        self.in_live(&self.atlas.place[factor.first], value, 3)
        store_value(POSE, value, pose)
        if place.slot == NOWHERE:
            to_outer(pose, sight.point, value, 2)
            self.enter(sight.landmark, value)
        linearize_sight(&sight, pose, place.value, &linear)
        self.note_seen(place.slot, &linear)
        self.window.add_prior(place.slot, &linear)

    cdef bint add_other(self, size_t index) nogil:
        """Any factor that is no part of a look. True if the window has changed."""
        cdef FactorRecord* factor = &self.graph.factor[index]
        cdef Place* first = &self.atlas.place[factor.first]
        cdef Place* second = &self.atlas.place[factor.second] if factor.second >= 0 else NULL
        cdef int second_dim = self.graph.variable[factor.second].dim if second else 0
        cdef double pose[5]
        cdef double point[2]
        cdef Linear linear
        cdef Sight sight
        if first.patch == NOWHERE:
            return False
        if factor.kind == XY:
            if second.patch == NOWHERE or (
                second.patch == LIVE and self.in_view[second.slot].unseen == 0
                and (first.patch == LIVE or factor.second > self.keyframe)
            ):
                self.add_late_sight(factor)
                return True
            # A merge moves many sightings of one landmark, which tie its patch only once.
            if index + 1 < self.graph.factor.size() and factor[1].second == factor.second:
                return False
        if second and (second.patch == NOWHERE or second.patch == first.patch):
            return False
        self.atlas.publish(factor.first)
        self.atlas.publish(max(factor.second, 0))
        if factor.kind == XY:
            sight = self.sight_of(factor)
            self.atlas.to_map(first, pose, 3)
            self.atlas.to_map(second, point, 2)
            linearize_return(&sight, pose, point, &linear)
        else:
            self.graph.linearize(index, self.graph.stored.data(), 1, &linear)
        self.atlas.tie(
            &linear, first, self.graph.variable[factor.first].dim, second, second_dim,
            <int>NO_LOSS if second else factor.loss, factor.loss_scale,
        )
        return False

    cdef inline bint starts_look(self, FactorRecord* factor) nogil:
        return (
            factor.active and factor.kind == BETWEEN and factor.second > factor.first
            and self.atlas.place[factor.second].patch == NOWHERE
        )

    cdef void follow_keyframe(self) nogil:
        """The next factor, if it brings a new pose, and all others up to the next that does."""
        cdef size_t index, start = self.next_factor
        cdef FactorRecord* lead = &self.graph.factor[start]
        cdef FactorRecord* factor
        cdef int pose = lead.second if self.starts_look(lead) else NOWHERE
        cdef bint has_changed = False
        for index in range(start + 1, self.graph.factor.size() + 1):
            self.next_factor = index
            if index == self.graph.factor.size() or self.starts_look(&self.graph.factor[index]):
                break
            factor = &self.graph.factor[index]
            if factor.active and factor.kind == XY and factor.first == pose:
                self.sights.push_back(self.sight_of(factor))
        if pose != NOWHERE:
            if lead.first != self.keyframe:
                self.go_to(lead.first)
            self.take_look(pose, &self.graph.data[lead.data_at + 9], &self.graph.data[lead.data_at])
        for index in range(start + (pose != NOWHERE), self.next_factor):
            factor = &self.graph.factor[index]
            if factor.active and not (factor.kind == XY and factor.first == pose):
                has_changed |= self.add_other(index)
        self.skeleton.apply_ties()
        if has_changed:
            self.solve()

    def follow(self, size_t most_factors):
        cdef size_t limit = self.next_factor + most_factors
        with nogil:
            self.atlas.extend()
            while self.next_factor < min(self.graph.factor.size(), limit):
                self.follow_keyframe()
        return self.next_factor == self.graph.factor.size()

    def relocate(self, int keyframe):
        cdef int landmark
        self.graph.check_variable(keyframe)
        self.atlas.extend()
        if self.graph.variable[keyframe].kind != POSE or self.atlas.place[keyframe].patch < 0:
            raise ValueError(f"variable {keyframe} is not a solved pose")
        self.go_to(keyframe)
        for landmark in self.atlas.last_seen:
            self.bring_back(landmark)
        self.atlas.last_seen.clear()

    def look(
        self, int variable, motion, vector[double] weights, vector[int] landmarks, points,
        whiteners
    ):
        cdef size_t i, count = landmarks.size()
        cdef Rows[double] point = double_rows(points, count, 2)
        cdef Rows[double] whitener = double_rows(whiteners, count, 4)
        cdef double value[3]
        cdef double stored[5]
        cdef double before[5]
        if self.looks.empty() or self.graph.shared_dim(&landmarks) != 2:
            raise ValueError("a look needs a pose to start from, and sees only landmarks")
        if variable != NOWHERE:
            self.graph.check_variable(variable)
        if weights.size() != 9:
            raise ValueError("the motion's whitener must have 9 numbers")
        value[0], value[1], value[2] = motion
        with nogil:
            self.atlas.extend()
            self.sights.resize(count)
            for i in range(count):
                self.sights[i].landmark = landmarks[i]
                copy(point[i].data, self.sights[i].point, 2)
                copy(whitener[i].data, self.sights[i].whitener, 4)
            store_value(POSE, value, stored)
            store_value(POSE, self.looks.front().place.value, before)
            self.take_look(variable, stored, weights.data())
            to_inner(before, self.looks.front().place.value, value, 3)
        return value[0], value[1], wrap(value[2])

    @property
    def largest_turn(self):
        return self.skeleton.largest_turn

    @property
    def pose(self):
        cdef double stored[5]
        self.atlas.to_map(&self.looks.front().place, stored, 3)
        return stored[0], stored[1], stored[2]

    def pose_covariance(self, bint is_local=False):
        cdef double at[5]
        covariance = np.empty((3, 3))
        cdef View[double] out = double_view(covariance.reshape(9), 9)
        copy(self.jitter, out.data, 9)
        self.atlas.to_map(&self.looks.front().place, at, 3)
        self.skeleton.add_covariance(LIVE, LIVE, at, not is_local, out.data, 3, 3)
        return covariance

    def landmarks_in(self, vector[size_t] slots):
        return [self.in_view.at(slot).variable for slot in slots]
