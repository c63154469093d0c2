"""Carries the window through the atlas, one look at a time.

The window gives the motion among the landmarks in view. The skeleton gets the drift of each step,
and a tie for each landmark that comes back into view.
"""

from libc.math cimport hypot, sqrt

from loopy_sam_ros.engines.bounded.atlas cimport NOWHERE
from loopy_sam_ros.engines.bounded.sight cimport linearize_return, linearize_sight, restate
from loopy_sam_ros.engines.bounded.skeleton cimport LIVE
from loopy_sam_ros.engines.bounded.window cimport DEPTH
from loopy_sam_ros.graph.blocks cimport (
    add_gram, add_sandwich, add_scaled, copy, dot, fill, multiply
)
from loopy_sam_ros.graph.models cimport (
    CAUCHY, POSE, between, loss_weight, set2, store_value, whiten
)
from loopy_sam_ros.graph.planar cimport add_at, invert2, invert3, square2, to_inner, to_outer

# A new patch begins when the drift since the last would move a point this far off by this much,
# or after this much travel. Where nothing is in view, only the travel counts.
cdef double PATCH_LEVER_M = 10
cdef double PATCH_DRIFT_M = 0.1
cdef double PATCH_TRAVEL_M = 25
# In sigmas: a landmark that comes back farther off than this has a wrong id or a wrong patch.
cdef double TIE_SCALE = 4
# A landmark that comes into the window counts as having been in it for this many looks.
cdef int ENTRY_LOOKS = 8
cdef int FIT_ITERATIONS = 3


cdef class LivePatch:
    cdef const double* live_frame(self) nogil:
        return self.skeleton.patch[<int>LIVE].frame

    cdef void in_live(self, const Place* place, double* value, int dim) nogil:
        to_outer(self.skeleton.patch[place.patch].frame, place.value, value, dim)
        to_inner(self.live_frame(), value, value, dim)

    cdef void retire_point(self, int slot) nogil:
        cdef InView* point = &self.in_view[slot]
        cdef double* spread = self.atlas.place[point.variable].spread
        invert2(point.information, spread)
        add_scaled(point.since_patch, 1, spread, 4)
        self.atlas.settle(point.variable, point.patch)
        point.variable = NOWHERE
        self.free_slots.push_back(slot)

    cdef void retire_look(self) nogil:
        cdef Look* look = &self.looks.back()
        if look.variable != NOWHERE:
            add_scaled(look.since_patch, 1, self.atlas.place[look.variable].spread, 9)
            self.atlas.settle(look.variable, look.patch)
        self.looks.pop_back()

    cdef void begin_patch(self) nogil:
        self.patch, self.travel = self.atlas.split_off(DEPTH + 2), 0
        fill(self.since_patch, 0, 9)

    cdef void go_to(self, int keyframe) nogil:
        """Empty the window, and start again from a pose of the atlas."""
        cdef Look look
        cdef double at[5]
        cdef int slot
        for slot in range(<int>self.in_view.size()):
            if self.in_view[slot].variable != NOWHERE:
                self.retire_point(slot)
        while not self.looks.empty():
            self.retire_look()
        self.in_view.clear()
        self.free_slots.clear()
        self.window.clear()
        look.variable, look.place = NOWHERE, self.atlas.place[keyframe]
        self.atlas.to_map(&look.place, at, 3)
        self.skeleton.clone(look.place.patch, LIVE)
        self.skeleton.drift(at, look.place.spread)
        look.place.patch, self.keyframe = LIVE, keyframe
        self.looks.push_back(look)
        fill(self.jitter, 0, 9)
        self.begin_patch()

    cdef void fit(self, double* pose, const double* prior, double* information) nogil:
        """Move a predicted pose onto the landmarks in the window, and weigh their sightings."""
        cdef double start[3]
        cdef double pull[3]
        cdef double stored[5]
        cdef double spread[4]
        cdef double weighed[6]
        cdef double covariance[9]
        cdef double weight
        cdef Linear linear
        cdef Sight* sight
        cdef Place* place
        cdef size_t i
        cdef int k, iteration
        copy(pose, start, 3)
        for iteration in range(FIT_ITERATIONS):
            store_value(POSE, pose, stored)
            copy(prior, information, 9)
            for k in range(3):
                pull[k] = dot(prior + 3 * k, start, 3) - dot(prior + 3 * k, pose, 3)
            for i in range(self.sights.size()):
                sight, place = &self.sights[i], &self.atlas.place[self.sights[i].landmark]
                sight.weight = 1
                if place.slot == NOWHERE:
                    continue
                linearize_sight(sight, stored, place.value, &linear)
                set2(spread, 1, 0)
                set2(spread + 2, 0, 1)
                add_sandwich(linear.second, place.spread, spread, 2, 2)
                invert2(spread, spread)
                if iteration:
                    weight = square2(spread, linear.residual[0], linear.residual[1])
                    sight.weight = loss_weight(self.loss, self.loss_scale, weight)
                multiply(spread, linear.first, sight.weight * sight.weight, weighed, 2, 2, 3)
                add_gram(weighed, linear.first, 1, information, 3, 2, 3, 3)
                add_gram(weighed, linear.residual, -1, pull, 1, 2, 3, 1)
            invert3(information, covariance)
            for k in range(3):
                pose[k] += dot(covariance + 3 * k, pull, 3)

    cdef void drift_of(self, const double* pose, const double* odometry, double* drift) nogil:
        """The error that one step adds to everything after it.

        A landmark that has been seen n times resists a steady drift with n (n + 1) / 4 times the
        information of one sighting. Summed over a drive, that is the least-squares stiffness.
        """
        cdef double stored[5]
        cdef double count
        cdef Linear linear
        cdef InView* point
        cdef Place* place
        cdef size_t i
        store_value(POSE, pose, stored)
        copy(odometry, drift, 9)
        for i in range(self.sights.size()):
            place = &self.atlas.place[self.sights[i].landmark]
            if place.slot != NOWHERE:
                point = &self.in_view[place.slot]
                linearize_sight(&self.sights[i], stored, place.value, &linear)
                count = point.information[0] + point.information[3]
                count = min(count / dot(linear.second, linear.second, 4), <double>point.looks)
                add_gram(linear.first, linear.first, count * (count + 1) / 4, drift, 3, 2, 3, 3)
        invert3(drift, drift)

    cdef void spread_drift(self, const double* pose, const double* drift) nogil:
        cdef const double* before = self.looks.front().place.value
        cdef double carried[9]
        cdef double at[2]
        cdef InView* point
        cdef size_t slot
        to_outer(self.live_frame(), pose, at, 2)
        self.skeleton.drift(at, drift)
        copy(drift, carried, 9)
        add_at(self.since_patch, pose[0] - before[0], pose[1] - before[1], carried, 3)
        copy(carried, self.since_patch, 9)
        self.travel += hypot(pose[0] - before[0], pose[1] - before[1])
        for slot in range(self.in_view.size()):
            point = &self.in_view[slot]
            point.unseen += 1
            add_at(drift, point.origin[0] - pose[0], point.origin[1] - pose[1], point.since_seen, 2)

    cdef int enter(self, int landmark, const double* value) nogil:
        """Give a landmark a slot in the window, with no information yet."""
        cdef Place* place = &self.atlas.place[landmark]
        if self.free_slots.empty():
            self.free_slots.push_back(self.in_view.size())
            self.in_view.resize(self.in_view.size() + 1)
        place.patch, place.slot = LIVE, self.free_slots.back()
        self.free_slots.pop_back()
        cdef InView* point = &self.in_view[place.slot]
        point.variable, point.looks = landmark, 0
        copy(value, point.origin, 2)
        copy(value, place.value, 2)
        fill(point.information, 0, 4)
        self.window.add_point(place.slot)
        return place.slot

    cdef void note_seen(self, int slot, Linear* linear) nogil:
        """Count a factor on a landmark, and state it as the window needs it."""
        cdef InView* point = &self.in_view[slot]
        cdef const double* robot = self.looks.front().place.value
        add_gram(linear.second, linear.second, 1, point.information, 2, 2, 2, 2)
        point.patch, point.unseen, point.looks = self.patch, 0, point.looks + 1
        fill(point.since_seen, 0, 4)
        fill(point.since_patch, 0, 4)
        add_at(
            self.since_patch, point.origin[0] - robot[0], point.origin[1] - robot[1],
            point.since_patch, 2,
        )
        restate(linear, linear.second, &self.window.point_step[2 * slot], 2)

    cdef void bring_back(self, int landmark) nogil:
        """Move a landmark of the atlas into the window, with what is known of it as a prior."""
        cdef Place* place = &self.atlas.place[landmark]
        cdef double* spread = place.spread
        cdef double value[2]
        cdef double information[4]
        cdef Linear prior
        self.atlas.to_map(place, value, 2)
        self.skeleton.add_relative(place.patch, place.patch, LIVE, value, 1, spread, 2, 2)
        self.in_live(place, value, 2)
        invert2(spread, information)
        prior.rows, prior.second[0], prior.second[2] = 2, sqrt(information[0]), 0
        prior.second[1] = information[1] / prior.second[0]
        prior.second[3] = 1 / sqrt(spread[3])
        fill(prior.residual, 0, 2)
        cdef int slot = self.enter(landmark, value)
        self.note_seen(slot, &prior)
        self.window.add_prior(slot, &prior)
        self.in_view[slot].looks, self.in_view[slot].unseen = ENTRY_LOOKS, 1

    cdef bint tie_returning(self, const Place* robot) nogil:
        """True if any landmark of this look came back from the atlas."""
        cdef double pose[5]
        cdef double point[2]
        cdef double gap[2]
        cdef Linear linear
        cdef Sight* sight
        cdef Place* place
        cdef size_t i
        self.atlas.to_map(robot, pose, 3)
        for i in range(self.sights.size()):
            sight, place = &self.sights[i], &self.atlas.place[self.sights[i].landmark]
            if place.patch > LIVE:
                self.atlas.to_map(place, point, 2)
                linearize_return(sight, pose, point, &linear)
                sight.weight = self.atlas.tie(&linear, robot, 3, place, 2, CAUCHY, TIE_SCALE)
        if self.skeleton.ties.empty():
            return False
        self.skeleton.apply_ties()
        store_value(POSE, robot.value, pose)
        for i in range(self.sights.size()):
            sight, place = &self.sights[i], &self.atlas.place[self.sights[i].landmark]
            if place.patch > LIVE:
                # Where the tie was hardly believed, the prior must not drag the window either.
                self.in_live(place, point, 2)
                to_outer(pose, sight.point, gap, 2)
                set2(gap, gap[0] - point[0], gap[1] - point[1])
                add_gram(gap, gap, (1 - sight.weight) ** 2, place.spread, 2, 1, 2, 2)
                self.bring_back(sight.landmark)
        return True

    cdef bint is_patch_due(self) nogil:
        cdef const double* drift = self.since_patch
        cdef double variance = drift[0] + drift[4] + PATCH_LEVER_M * PATCH_LEVER_M * drift[8]
        return self.travel > PATCH_TRAVEL_M or (
            variance > PATCH_DRIFT_M * PATCH_DRIFT_M and not self.sights.empty()
        )

    cdef void take_look(self, int variable, const double* motion, const double* whitener) nogil:
        """One pose with the sightings in `sights`. The motion is a stored pose."""
        cdef double before[5]
        cdef double after[5]
        cdef double predicted[3]
        cdef double odometry[9]
        cdef double prior[9]
        cdef double information[9]
        cdef double drift[9]
        cdef Linear raw, link
        cdef Look look
        cdef double* pose = look.place.value
        store_value(POSE, self.looks.front().place.value, before)
        to_outer(before, motion, predicted, 3)
        store_value(POSE, predicted, after)
        between(before, after, motion, &raw)
        whiten(&raw, whitener, 1, &link, 3, 3, 3)
        fill(odometry, 0, 9)
        add_gram(link.second, link.second, 1, odometry, 3, 3, 3, 3)
        invert3(odometry, prior)
        add_at(self.jitter, after[0] - before[0], after[1] - before[1], prior, 3)
        invert3(prior, prior)

        copy(predicted, pose, 3)
        self.fit(pose, prior, information)
        self.drift_of(pose, odometry, drift)
        self.spread_drift(pose, drift)
        invert3(information, self.jitter)
        add_scaled(drift, -1, self.jitter, 9)
        look.variable, look.place.patch, look.place.slot = variable, LIVE, NOWHERE
        copy(self.jitter, look.place.spread, 9)
        if self.tie_returning(&look.place):
            copy(predicted, pose, 3)
            self.fit(pose, prior, information)
        if self.is_patch_due():
            self.begin_patch()
        look.patch = self.patch
        copy(self.since_patch, look.since_patch, 9)
        copy(pose, look.origin, 3)
        store_value(POSE, pose, after)
        between(before, after, motion, &raw)
        whiten(&raw, whitener, 1, &link, 3, 3, 3)
        if self.window.depth:
            restate(&link, link.first, self.window.pose_step[0], 3)
        self.window.add_pose(&link)
        self.looks.push_front(look)
        self.keyframe = self.keyframe if variable == NOWHERE else variable
        self.add_sights(after)
        self.solve()

    cdef void add_sights(self, const double* pose) nogil:
        cdef double value[2]
        cdef Linear linear
        cdef Sight* sight
        cdef Place* place
        cdef bint is_repeat
        cdef size_t i
        for i in range(self.sights.size()):
            sight, place = &self.sights[i], &self.atlas.place[self.sights[i].landmark]
            is_repeat = place.slot != NOWHERE and self.in_view[place.slot].unseen == 0
            if place.slot == NOWHERE:
                to_outer(pose, sight.point, value, 2)
                self.enter(sight.landmark, value)
            linearize_sight(sight, pose, place.value, &linear)
            self.note_seen(place.slot, &linear)
            if is_repeat:  # two detections with one id
                self.window.add_prior(place.slot, &linear)
            else:
                self.window.add_sighting(place.slot, &linear)
        self.sights.clear()

    cdef void solve(self) nogil:
        """Solve the window, note the estimates in the atlas, and let go of what has left."""
        cdef InView* point
        cdef Place* place
        cdef Look* look
        cdef int age, slot
        self.window.solve()
        while <int>self.looks.size() > max(self.window.depth, 1):
            self.retire_look()
        for age in range(self.window.depth):
            look = &self.looks[age]
            copy(look.origin, look.place.value, 3)
            add_scaled(self.window.pose_step[age], 1, look.place.value, 3)
            if look.variable != NOWHERE:
                self.atlas.place[look.variable] = look.place
        for slot in range(<int>self.in_view.size()):
            point = &self.in_view[slot]
            if point.variable == NOWHERE:
                continue
            place = &self.atlas.place[point.variable]
            copy(point.origin, place.value, 2)
            add_scaled(&self.window.point_step[2 * slot], 1, place.value, 2)
            invert2(point.information, place.spread)
            add_scaled(point.since_seen, 1, place.spread, 4)
            if point.unseen >= DEPTH:
                self.retire_point(slot)
