"""Follows the robot in a map that does not change: finds it, tracks it, and notices when lost."""

from __future__ import annotations

import math

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.estimates import State, Step
from loopy_sam_ros.frontend.glance import Glance
from loopy_sam_ros.frontend.keyframes import GUESS_SLACK, Anchor, has_moved_enough
from loopy_sam_ros.frontend.landmarks.detection import Detector
from loopy_sam_ros.frontend.localization.local_map import LocalMap
from loopy_sam_ros.frontend.localization.map_index import MapIndex
from loopy_sam_ros.frontend.localization.place_search import Hint
from loopy_sam_ros.frontend.localization.pose_filter import PoseFilter
from loopy_sam_ros.frontend.localization.wall_map import WallMap, WallSearch
from loopy_sam_ros.frontend.mapper import Mapper, make_step
from loopy_sam_ros.frontend.moment import Moment, MotionSource
from loopy_sam_ros.frontend.scans.cloud import Cloud
from loopy_sam_ros.frontend.scans.match import (
    LEAST_WALL_POINTS,
    ScanMatch,
    mark_trunks,
    with_wheels,
    without_wheels,
)
from loopy_sam_ros.frontend.scans.returns import cloud_of
from loopy_sam_ros.frontend.sensors.kinds.fix import FixMeasurement
from loopy_sam_ros.frontend.sightings import Sightings
from loopy_sam_ros.geometry import se2

# A robot at rest still looks this often, so that it notices being carried off.
LOOK_PERIOD_S = 1.0
# Each search that fails makes the wait for the next longer, up to a limit.
SEARCH_PERIOD_S, LONGEST_SEARCH_PERIOD_S = 0.5, 3.0
FOUND_SIGMAS = np.array([0.2, 0.2, 0.02])
# Each sighting that fits no landmark adds doubt, and each that fits takes some away.
MISFIT_DOUBT, FIT_DOUBT, MOST_DOUBT_AT_ONCE, LOST_DOUBT = 1.0, 3.0, 6.0, 20.0
# The same for a scan that clashes with the map's walls, and for one that fits them.
CLASH_DOUBT, WALL_DOUBT = 4.0, 8.0
LOST_SIGMA_M = 1.5
LOST_SIGMAS = np.array([1.0, 1.0, 0.1])
# GPS counts as present this long after a fix that agreed with the estimate.
GPS_MEMORY_S = 15.0


class Localizer:
    def __init__(self, mapper: Mapper) -> None:
        self._mapper, self.index = mapper, MapIndex(mapper)
        self._detector = Detector(mapper.config, mapper.noise)
        self.state = State.SEARCHING
        self.filter: PoseFilter | None = None
        self.guessed_m = 0.0  # the travel since the estimate was last confirmed
        store = mapper.scans.store
        self.walls = WallMap(store) if len(store) and mapper.config.use_scan_matching else None
        self._wall_search: WallSearch | None = None
        self._matched: Moment | None = None  # the latest that came with a match
        self.glance = Glance()
        self._local_map: LocalMap | None = None
        self._looked: Moment | None = None  # the filter stands at this moment's middle
        self._seen: Floats = np.empty((0, 2))
        self._doubt, self._is_guessed, self._altitude = 0.0, False, math.nan
        self._next_search = self._gps_until = -math.inf
        self._search_period = SEARCH_PERIOD_S
        self._gps_hint: Hint | None = None

    def start_at(
        self, pose: se2.Pose, covariance: Floats, state: State, moment: Moment | None
    ) -> None:
        """Without a moment, the pose is that of the next one."""
        mapper = self._mapper
        self.filter = PoseFilter(pose, covariance, mapper.noise, mapper.landmarks.matcher)
        self.state, self._looked, self._doubt, self.guessed_m = state, moment, 0.0, 0.0
        self._next_search, self._search_period = -math.inf, SEARCH_PERIOD_S

    def step(self, moment: Moment, match: ScanMatch | None) -> Step | None:
        fixes = moment.measured(FixMeasurement)
        self._is_guessed |= moment.is_guessed
        if self.state != State.LOCALIZED:
            self._extend_local_map(moment, match, fixes)
        if match or self._is_due(moment):
            self._look(moment, match)
        for measured in fixes:
            self._use_fix(measured, moment.stamp)
        if self.filter is None or self._looked is None:
            return None
        raw = se2.between(self._looked.odom_from_middle, moment.odom_from_base)
        pose, covariance, _ = self.filter.predicted(
            raw, abs(moment.stamp - self._looked.middle_stamp)
        )
        keyframe, anchor, map_covariance = self.index.anchor(pose)
        if self.state == State.LOCALIZED:
            covariance = covariance + se2.carry_covariance(
                map_covariance, pose[0] - anchor[0], pose[1] - anchor[1]
            )
        step = make_step(
            moment, pose, covariance, self._seen, Anchor(keyframe, se2.between(anchor, pose))
        )
        step.state, step.datum, step.altitude = self.state, self._mapper.datum, self._altitude
        return step

    def _is_due(self, moment: Moment) -> bool:
        if self._looked is None or moment.stamp - self._looked.stamp >= LOOK_PERIOD_S:
            return True
        motion = se2.between(self._looked.odom_from_middle, moment.odom_from_middle)
        return has_moved_enough(motion, self._mapper.config)

    def _look(self, moment: Moment, match: ScanMatch | None) -> None:
        sightings = self._detector.sightings(moment)
        cloud = self._cloud(moment, match, sightings)
        if self.filter is not None and self._looked is not None:
            self._move(self.filter, self._looked, moment, match)
        self._looked, self._is_guessed, self._seen = moment, False, np.empty((0, 2))
        self._matched = moment if match else self._matched
        if self.state != State.LOCALIZED:
            self._search(moment, match, sightings, cloud)
        if self.filter is not None:
            self.glance = Glance(self.filter.pose, sightings, waiting=range(len(sightings)))
            if self.state == State.LOCALIZED:
                self._track(self.filter, sightings, cloud)

    def _cloud(self, moment: Moment, match: ScanMatch | None, trunks: Sightings) -> Cloud | None:
        """None unless both the scan and the map have walls."""
        if match:
            match.settle(trunks)
        if self.walls is None:
            return None
        cloud = (
            match.cloud
            if match
            else cloud_of(moment, moment.sweep, self._mapper.config.sweep_direction)
        )
        mark_trunks(cloud, trunks)
        return cloud if cloud.wall_count >= LEAST_WALL_POINTS else None

    def _move(
        self, tracker: PoseFilter, last: Moment, moment: Moment, match: ScanMatch | None
    ) -> None:
        raw, noise = se2.between(last.odom_from_middle, moment.odom_from_middle), self._mapper.noise
        seconds, slack, fused = (
            moment.stamp - last.stamp,
            GUESS_SLACK if self._is_guessed else 1.0,
            None,
        )
        if moment.source is MotionSource.LASER:
            fused = without_wheels(raw, match)
        elif match and self._matched and match.since == self._matched.middle_stamp:
            since_match = se2.between(self._matched.odom_from_middle, last.odom_from_middle)
            motion = se2.between(noise.correct(since_match), match.motion)
            variances = tracker.predicted(raw, seconds, slack)[2]
            fused = with_wheels(noise.correct(raw), variances, motion, match)
        if fused:
            tracker.move_by(fused)
        else:
            tracker.move(raw, seconds, slack)
        self.guessed_m += math.hypot(raw[0], raw[1])

    def _track(self, tracker: PoseFilter, sightings: Sightings, cloud: Cloud | None) -> None:
        change = 0.0
        if cloud and self.walls and (submap := self.walls.near(tracker.pose)):
            overlap = tracker.see_walls(cloud, submap)
            change = CLASH_DOUBT * overlap.is_wrong - WALL_DOUBT * overlap.is_sound
            self.guessed_m *= not overlap.is_sound
        if len(sightings) and len(self.index.positions):
            fits, misfits = tracker.see(sightings, self.index)
            self.glance = Glance(tracker.pose, sightings, fits)
            self._seen = se2.transform_points(tracker.pose, sightings.points[fits])
            # Among walls, what passes for a trunk is often a leg or a chair.
            share = cloud.trunk_share if cloud else 1.0
            change += min(
                share * MISFIT_DOUBT * misfits - FIT_DOUBT * len(fits), MOST_DOUBT_AT_ONCE
            )
            self.guessed_m = 0.0
        self._doubt = max(self._doubt + change, 0.0)
        if self._doubt > LOST_DOUBT or tracker.position_sigma > LOST_SIGMA_M:
            tracker.covariance = tracker.covariance + np.diag(LOST_SIGMAS**2)
            self.state = State.LOST

    def _search(
        self, moment: Moment, match: ScanMatch | None, sightings: Sightings, cloud: Cloud | None
    ) -> None:
        if self.walls:
            self._wall_search = self._wall_search or WallSearch(self.walls)
            if match:
                self._wall_search.follow(match)
        if moment.stamp < self._next_search:
            return
        self._next_search = moment.stamp + self._search_period
        self._search_period = min(1.05 * self._search_period, LONGEST_SEARCH_PERIOD_S)
        hint = self._gps_hint
        if self.filter is not None:
            heading = max(1.5 * math.sqrt(self.filter.covariance[2, 2]), 0.1)
            hint = Hint(self.filter.pose, max(self.filter.position_sigma, 0.3), heading)
        pose = self._local_map.search(self.index, sightings, hint) if self._local_map else None
        if cloud and self.walls and self._wall_search:
            is_refuted = pose and not self.walls.allows(cloud, pose)
            pose = self._wall_search.find(cloud, hint) if is_refuted or not pose else pose
        if pose:
            self.start_at(pose, np.diag(FOUND_SIGMAS**2), State.LOCALIZED, moment)
            self._local_map = self._wall_search = None

    def _extend_local_map(
        self, moment: Moment, match: ScanMatch | None, fixes: list[FixMeasurement]
    ) -> None:
        if self._local_map is None or self._local_map.is_full:
            self._local_map = LocalMap(self._mapper)
        step = self._local_map.follow(moment, match)
        if moment.stamp < self._gps_until:
            self.state = State.GUESSING
        elif step.datum and fixes:  # GPS has shown the local map its heading, and ours disagrees
            self.start_at(step.pose, step.covariance, State.GUESSING, moment)
            self._gps_until = moment.stamp + GPS_MEMORY_S

    def _use_fix(self, measured: FixMeasurement, now: float) -> None:
        datum = self._mapper.datum
        if datum is None:
            return
        x, y = datum.to_local(measured.fix.latitude, measured.fix.longitude)
        self._altitude = measured.fix.altitude
        sigma = math.sqrt(measured.covariance.trace()) + math.hypot(*measured.antenna[:2]) + 1
        self._gps_hint = Hint((x, y, 0.0), sigma, math.inf)
        # Trees place the robot in the map far better than GPS does.
        if self.filter is not None and self._looked is not None and not len(self._seen):
            raw = se2.between(self._looked.odom_from_middle, measured.odom_from_base)
            lever = se2.compose(self._mapper.noise.correct(raw), measured.antenna)
            if self.filter.fuse_fix(np.array([x, y]), measured.covariance, measured.share, lever):
                self._gps_until = now + GPS_MEMORY_S
