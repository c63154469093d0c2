"""Follows the robot by matching its scans to a local map. It stands in for missing wheels."""

from __future__ import annotations

import math
from collections.abc import Sequence

from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.keyframes import GUESS_SLACK, has_moved_enough
from loopy_sam_ros.frontend.moment import Moment, MotionSource
from loopy_sam_ros.frontend.noise_model import NoiseModel
from loopy_sam_ros.frontend.scans.alignment import Aligner
from loopy_sam_ros.frontend.scans.cloud import Cloud
from loopy_sam_ros.frontend.scans.match import ScanMatch, travel_of
from loopy_sam_ros.frontend.scans.own_odometry import OwnOdometry, Pace
from loopy_sam_ros.frontend.scans.returns import LOOKS_BACK, Returns, as_one
from loopy_sam_ros.frontend.scans.surfels import SurfelMap
from loopy_sam_ros.geometry import se2

# The local map keeps what was seen within this much travel; what was hardly confirmed, less.
MEMORY_M, UNSURE_MEMORY_M, FORGETTING_PERIOD_M = 12.0, 3.0, 1.0
# The last match's own error, which the prediction adds to that of the wheels.
LEAST_SIGMAS = 0.01, 0.004
# Between looks, a scan is matched too if walls placed the last one and the robot has moved so far.
LEAST_MOVE_M = 0.002
# Wheels that have never turned are dead once the laser has seen this much travel.
DEAD_WHEELS_M = 0.25
# Speed counts as unsigned only after this many motions forward that the laser agreed with.
# A laser that faces backwards would otherwise pass for it.
LEAST_FORWARD = 5
# Then it takes so many motions backward in a row, since a single match may be wrong.
LEAST_BACKWARD = 3
LEAST_JUDGED_M, DIRECTION_SIGMAS = 0.05, 4.0


def _backwards(motion: se2.Pose) -> se2.Pose:
    return -motion[0], -motion[1], motion[2]


class ScanTracker:
    def __init__(self, config: Config, noise: NoiseModel, notes: list[str]) -> None:
        self._config, self._noise, self._notes = config, noise, notes
        self._returns, self._surfels = Returns(config.sweep_direction), SurfelMap()
        self._aligner, self._pace, self.odometry = Aligner(self._surfels), Pace(), OwnOdometry()
        self._match: ScanMatch | None = None
        self._travel = self._forgotten_at = 0.0
        # At the last look: the place in the local map, the given odometry, and the middle stamp.
        self._pose = se2.IDENTITY
        self._given: se2.Pose | None = None
        self._stamp = math.nan
        self._wheels_have_turned = self._is_reversing = self._is_standing_in = False
        self._is_placed, self._looks = False, 0
        self._between: tuple[se2.Pose, se2.Pose | None] = se2.IDENTITY, None  # by wheels and scan
        self._forward: float = 0
        self._backward = 0
        self.source = MotionSource.WHEELS

    def follow(self, moment: Moment) -> ScanMatch | None:
        """A match, if the robot has moved enough. Odometry that is wanting is replaced."""
        if self._match is not None:
            self._is_placed = self._match.is_placed
            self._match = None
        given, views = moment.odom_from_middle, self._returns.fresh_views(moment)
        if self._given is None:
            self._pace.restart(given)
            return self._look(moment, views, self._clouds(moment, views), se2.IDENTITY)
        has_wheels = moment.source is MotionSource.WHEELS
        if has_wheels and self._is_standing_in:  # they have come late
            self._given = se2.compose(given, se2.inverse(self._pace.since_look))
        self._is_standing_in = not has_wheels
        if has_wheels and not self._wheels_have_turned:
            self._wheels_have_turned = travel_of(se2.between(self._given, given)) > LEAST_MOVE_M
            if self._wheels_have_turned and self.source is MotionSource.LASER:
                self.source = MotionSource.REPAIRED
                self._notes.append("the odometry has begun, and is used from here on")
        if has_wheels and self._wheels_have_turned:
            return self._follow_wheels(moment, views, se2.between(self._given, given))
        return self._follow_laser(moment, views)

    def _follow_wheels(
        self, moment: Moment, views: list[Moment], raw: se2.Pose
    ) -> ScanMatch | None:
        is_due = has_moved_enough(raw, self._config) and not moment.is_between_views
        self._repair(moment, raw)
        motion = self._noise.correct(_backwards(raw) if self._is_reversing else raw)
        shift, _, turn = self._noise.step_sigmas(raw, abs(moment.middle_stamp - self._stamp))
        slack = GUESS_SLACK if moment.is_guessed else 1.0
        sigmas = LEAST_SIGMAS[0] + slack * shift, LEAST_SIGMAS[1] + slack * turn
        if not is_due:
            if travel_of(se2.between(self._between[0], raw)) < LEAST_MOVE_M:
                moment.since_look = self._between[1]
            elif views and self._is_placed:
                cloud = as_one(self._clouds(moment, views))
                moment.since_look = self._aligner.nearby(cloud, self._pose, motion, sigmas)
                self._between = raw, moment.since_look
            return None
        clouds = self._clouds(moment, views)
        if views:
            others = _backwards(motion), (0.0, 0.0, motion[2])
            motion = self._align(views, clouds, self._pose, motion, sigmas, others)
            if self._has_changed_direction(raw, motion, as_one(clouds)):
                self._is_reversing = not self._is_reversing
                self.source = MotionSource.REPAIRED
                self._repair(moment, raw)
        return self._look(moment, views, clouds, motion)

    def _align(
        self,
        views: list[Moment],
        clouds: list[Cloud],
        last: se2.Pose,
        guess: se2.Pose,
        sigmas: tuple[float, float],
        others: Sequence[se2.Pose],
    ) -> se2.Pose:
        cloud = self._returns.steady_part(views, clouds, se2.compose(last, guess))
        is_early = self._looks <= LOOKS_BACK and self._wheels_have_turned
        # What fits better may be something that moves. But a wrong direction makes all seem to.
        if is_early or (self._returns.is_restless and not self._is_reversing):
            return self._aligner.nearby(cloud, last, guess, sigmas)
        return self._aligner.motion(cloud, last, guess, sigmas, others)

    def _has_changed_direction(self, raw: se2.Pose, motion: se2.Pose, cloud: Cloud) -> bool:
        if raw[0] < -LEAST_JUDGED_M:  # so its speed has a sign
            self._forward = -math.inf
        if raw[0] < LEAST_JUDGED_M:
            return False
        is_backwards = motion[0] < 0
        self._forward += not is_backwards
        self._backward *= is_backwards
        if is_backwards == self._is_reversing or self._forward < LEAST_FORWARD:
            return False
        information = self._surfels.information(cloud, se2.compose(self._pose, motion))
        along = information[0, 0, 0]
        if abs(motion[0]) < raw[0] / 2 or along * raw[0] ** 2 < DIRECTION_SIGMAS**2:
            return False
        if self.source is MotionSource.WHEELS:
            self._backward += 1
            if self._backward < LEAST_BACKWARD:
                return False
            self._notes.append("the odometry's speed has no sign; taking the direction from scans")
        return True

    def _repair(self, moment: Moment, raw: se2.Pose) -> None:
        if self.source is not MotionSource.WHEELS:
            turned = _backwards if self._is_reversing else se2.as_pose
            self.odometry.replace(moment, turned(raw), turned(moment.sweep), self.source)

    def _follow_laser(self, moment: Moment, views: list[Moment]) -> ScanMatch | None:
        pace, has_gyro = self._pace, moment.source is MotionSource.GYRO
        guess, sigmas = pace.predict(moment, has_gyro=has_gyro)
        last, step = se2.compose(self._pose, pace.since_look), guess
        clouds = self._clouds(moment, views, pace)
        if views:
            step = self._align(views, clouds, last, guess, sigmas, [se2.IDENTITY])
        pace.note(moment, step)
        motion = pace.since_look
        # Some drivers begin with blank scans, against which no motion would ever show.
        is_first_view = not len(self._surfels) and any(len(each.thinned(1.0)) for each in clouds)
        if self.source is not MotionSource.LASER:
            if moment.source is MotionSource.WHEELS and travel_of(motion) < DEAD_WHEELS_M:
                return self._look(moment, views, clouds, motion) if is_first_view else None
            if moment.source is MotionSource.WHEELS:
                self._notes.append("the odometry never moves; following the laser alone")
            self.source = MotionSource.LASER
        self.odometry.replace(moment, motion, pace.sweep(moment), self.source)
        if not (is_first_view or has_moved_enough(motion, self._config)):
            return None
        return self._look(moment, views, clouds, motion)

    def _clouds(self, moment: Moment, views: list[Moment], pace: Pace | None = None) -> list[Cloud]:
        clouds, correct = [], self._noise.correct
        for view in views:
            sweep = pace.sweep(view) if pace else correct(view.sweep)
            cloud = self._returns.cloud(view, sweep)
            if view is not moment and pace:
                cloud = cloud.moved(pace.over(view.middle_stamp - moment.middle_stamp))
            elif view is not moment:
                offset = se2.between(moment.odom_from_middle, view.odom_from_middle)
                cloud = cloud.moved(correct(offset))
            clouds.append(cloud)
        return clouds

    def _look(
        self, moment: Moment, views: list[Moment], clouds: list[Cloud], motion: se2.Pose
    ) -> ScanMatch | None:
        self._pose, self._travel = se2.compose(self._pose, motion), self._travel + travel_of(motion)
        since, self._stamp = self._stamp, moment.middle_stamp
        self._given = self.odometry.note_look(moment)
        self._pace.since_look, self._looks = se2.IDENTITY, self._looks + 1
        self._between = se2.IDENTITY, None
        self._returns.note_look(views, clouds, self._pose)
        if self._travel > self._forgotten_at + FORGETTING_PERIOD_M:
            self._forgotten_at = self._travel
            self._surfels.forget(self._travel - UNSURE_MEMORY_M, self._travel - MEMORY_M)
        if views:
            self._match = ScanMatch(
                clouds,
                as_one(clouds),
                self._pose,
                motion,
                since,
                self._travel,
                self._surfels,
            )
        return self._match
