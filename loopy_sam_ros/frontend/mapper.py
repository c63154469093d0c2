"""One step of mapping: a look if one is due, its measurements, and the estimate."""

from __future__ import annotations

from collections import Counter
from time import perf_counter

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.config import Config
from loopy_sam_ros.engines.bounded.engine import BoundedEngine
from loopy_sam_ros.engines.bounded.global_solve import Effort
from loopy_sam_ros.engines.tether import Tether
from loopy_sam_ros.estimates import Landmarks, Step
from loopy_sam_ros.frontend.calibration.calibrator import Calibrator
from loopy_sam_ros.frontend.calibration.setup import SetupCheck
from loopy_sam_ros.frontend.glance import Glance
from loopy_sam_ros.frontend.gps.carrier import PlanarCarrier
from loopy_sam_ros.frontend.gps.fusion import GpsFusion
from loopy_sam_ros.frontend.keyframes import Anchor, Keyframes, Prediction
from loopy_sam_ros.frontend.landmarks.builder import LandmarkBuilder, Matches
from loopy_sam_ros.frontend.lasting_errors import LastingErrors
from loopy_sam_ros.frontend.loop_log import LoopLog
from loopy_sam_ros.frontend.moment import Moment, MotionSource
from loopy_sam_ros.frontend.noise_model import NoiseModel
from loopy_sam_ros.frontend.scans.builder import ScanBuilder
from loopy_sam_ros.frontend.scans.match import ScanMatch
from loopy_sam_ros.frontend.sensors.kinds.fix import FixMeasurement
from loopy_sam_ros.frontend.trail import Trail
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.graph.factor_graph import FactorGraph

# With this many landmarks in view, a look is placed well enough to hang from a keyframe rigidly.
LEAST_TO_FOLD = 10
# After this many looks, it is worth a warning if under this share of them saw a landmark.
LEAST_JUDGED_LOOKS, LEAST_PLACED = 30, 0.2


def make_step(
    moment: Moment, pose: se2.Pose, covariance: Floats, seen: Floats, anchor: Anchor
) -> Step:
    sensor_x, sensor_y = moment.mount.origin
    map_from_odom = se2.compose(pose, se2.inverse(moment.odom_from_base))
    return Step(
        stamp=moment.stamp,
        pose=pose,
        covariance=covariance,
        map_from_odom=se2.compose(map_from_odom, moment.odom_from_reported),
        odom_from_base=moment.odom_from_base,
        sensor=se2.compose(pose, (sensor_x, sensor_y, 0.0))[:2],
        sightings=seen,
        keyframe=anchor.keyframe,
        keyframe_from_base=anchor.offset,
        is_look=False,
        level_from_odom=moment.level_from_odom,
    )


class Mapper:
    def __init__(
        self, config: Config, dropped: Counter[str], graph: FactorGraph | None = None
    ) -> None:
        self.config = config
        self.engine = engine = BoundedEngine(graph or FactorGraph(), config)
        self.noise = noise = NoiseModel(config)
        self.keyframes = Keyframes(config, engine, noise)
        self.loops, self.glance, self.trail = LoopLog(), Glance(), Trail(3)
        self.landmarks = LandmarkBuilder(config, engine, noise, self.loops)
        self.scans = ScanBuilder(engine, noise, self.landmarks.map, self.loops)
        self.gps = GpsFusion(config, PlanarCarrier(engine, self.keyframes), dropped)
        self._calibrator = (
            Calibrator(engine, self.keyframes, self.landmarks.map, noise)
            if config.self_calibrate
            else None
        )
        self.setup = SetupCheck(config)
        self.lasting = LastingErrors(noise)
        self.has_news = False  # on the setup, of the sensor or of the GPS
        self._driven = se2.IDENTITY  # the newest look, by the looks' motions alone
        self._view_looks = self._placed_looks = 0
        self._tether = Tether(engine)
        self.inherited_calibration: dict[str, float] = {}
        self.revision = 0  # counts the times that old factors or all values changed at once
        self._seen: Floats = np.empty((0, 2))
        self._covariance: Floats = np.zeros((3, 3))
        self._engine_seconds = 0.0

    def step(self, moment: Moment, match: ScanMatch | None = None) -> Step:
        self._engine_seconds = 0.0
        is_look = self.keyframes.is_look_due(moment) or match is not None
        if is_look:
            self._look(moment, match)
        if self._add_measurements(moment) or is_look:
            self._covariance = self._pose_covariance()
        step = self._describe(moment, is_look)
        self.trail.note(step)
        return step

    def finish(self) -> None:
        """Bring the whole map to its optimum, if it has grown."""
        if len(self.keyframes) > self.keyframes.inherited:
            self.complete_graph()
            self.engine.estimate()
            self.gps.align(final=True)
            config = self.config
            is_corrected = config.engine != "wildfire" or config.wildfire_correction
            self.restart(Effort.FINAL if is_corrected or self.datum else Effort.NONE)
            if is_corrected and self.scans.loops.finish():
                self.engine.estimate()
                self.restart(Effort.FINAL)

    def complete_graph(self) -> None:
        """Put all that has been seen, and where the robot is, into the graph."""
        self.close_keyframe()
        if self.keyframes.newest_look.offset != se2.IDENTITY:
            sigmas = np.sqrt(abs(self.engine.pose_covariance(is_local=True).diagonal()))
            self.keyframes.pin_look(se2.as_pose(np.fmax(sigmas, 1e-4).tolist()))

    def close_keyframe(self) -> None:
        """Put the sightings of the newest keyframe's looks into the graph."""
        if self.keyframes.is_open:
            self.keyframes.is_open = False
            self.landmarks.map.write_folds()
            self.engine.skip_new_factors()

    def restart(self, effort: Effort) -> None:
        """Carry on from the graph's values, after they were changed."""
        self.close_keyframe()
        self.engine.restart(self.keyframes.newest_look.offset, effort)
        self.note_restart()

    def note_restart(self) -> None:
        self.landmarks.note_restart()
        self.revision += 1

    @property
    def datum(self) -> LocalFrame | None:
        """Where the map's origin is on the Earth, once GPS has turned its x axis to the east."""
        return self.gps.datum

    def published_landmarks(self) -> Landmarks:
        found = self.landmarks.published()
        if self.landmarks.uses_scans:
            squares = np.square(found.positions).sum(axis=1)
            added = self.lasting.variances(squares, is_robot=False, has_gps=bool(self.datum))
            found.covariances += added[:, None, None] * np.eye(2)
        return found

    def lasting_variances(self) -> tuple[float, float]:
        """What the graph does not hold: of a tree's place, and of the map's scale."""
        if not self.landmarks.uses_scans:
            return 0.0, 0.0
        near, far = (self.lasting.variances(each, is_robot=False, has_gps=False) for each in (0, 1))
        return near + self.landmarks.detector_variance, far - near

    def _pose_covariance(self) -> Floats:
        covariance, (x, y, _) = self.engine.pose_covariance(), self.engine.pose
        if self.landmarks.uses_scans:
            added = self.lasting.variances(x * x + y * y, is_robot=True, has_gps=bool(self.datum))
            covariance.flat[:5:4] += added
        return covariance

    def statistics(self) -> dict[str, int]:
        counts = {**self.landmarks.review.counts, **self.scans.loops.counts}
        return {**self.engine.statistics(), **counts, "fixes": self.gps.fused}

    def calibration(self) -> dict[str, float]:
        """The settings that self-calibration has found, if any."""
        if self._calibrator is not None and self._calibrator.has_evidence:
            return self.noise.as_settings()
        return self.inherited_calibration

    def determined(self) -> dict[str, tuple[float, float]]:
        """Those of them that this drive has determined, each with its sigma."""
        return self._calibrator.determined() if self._calibrator else {}

    def warnings(self) -> list[str]:
        found = [self.setup.contradiction(), *self.landmarks.warnings(), *self.gps.warnings()]
        found += self.scans.warnings()
        if self._calibrator and not found[0]:
            found += self._calibrator.warnings()
        if (
            self._view_looks > LEAST_JUDGED_LOOKS
            and self._placed_looks < LEAST_PLACED * self._view_looks
        ):
            why = "check their frame and units, and that they are of things that stand still"
            if self.landmarks.uses_scans:
                why = self.landmarks.detector.why_no_landmarks()
            found.append(
                f"the {'scans' if self.landmarks.uses_scans else 'detections'} give "
                f"{'few' if self._placed_looks else 'no'} landmarks"
                f"{'' if self.scans.carries_the_map else ', so the path is mostly odometry'}: {why}"
            )
        return [text for text in found if text]

    def _look(self, moment: Moment, match: ScanMatch | None) -> None:
        keyframes, landmarks = self.keyframes, self.landmarks
        prediction = keyframes.predict(moment)
        sightings = landmarks.detector.sightings(moment)
        self.scans.refine(prediction, moment, match, sightings, keyframes.look_stamp)
        landmarks.drift_limit.is_among_walls = self.scans.is_among_walls
        matches = landmarks.match(sightings, prediction)
        may_fold = len(matches.landmarks) >= LEAST_TO_FOLD or self.scans.is_placed
        if not may_fold:
            self.close_keyframe()
        motion = self._place(moment, prediction, matches)
        anchor = keyframes.newest_look
        self.loops.note_look(anchor.keyframe, self._driven)
        self.scans.keep(anchor, self._driven, match, prediction)
        if matches.landmarks:
            self.loops.note_tie(min(each.last_seen for each in matches.landmarks.values()))
        landmarks.map.add_sightings(anchor, matches.sightings, matches.landmarks)
        if landmarks.follow_unmatched(anchor, moment.stamp, matches, prediction, motion):
            self._solve()
        has_changed = landmarks.review.run(anchor, moment, list(matches.landmarks.values()))
        if landmarks.review.needs_restart:
            landmarks.review.needs_restart = False
            self.scans.loops.withdraw_since(landmarks.review.duplicates.undone_from)
            self.restart(Effort.FINAL)
        elif has_changed:
            self._solve()
        if keyframes.is_full or not may_fold:
            self._end_keyframe()
        self.glance = Glance(
            self.engine.pose, matches.sightings, matches.landmarks, matches.unmatched
        )

    def _place(self, moment: Moment, prediction: Prediction, matches: Matches) -> se2.Pose:
        """Solve for the new pose. Returns its motion since the look before."""
        keyframes, start, seen = self.keyframes, perf_counter(), matches.for_engine()
        keyframe = -1 if keyframes.is_open else keyframes.append(moment, prediction)
        if prediction.is_first:
            self.engine.restart(se2.IDENTITY)
        self.engine.loss_scale, whitener = (
            self.noise.loss_scale,
            prediction.whitener(self.noise.widening),
        )
        motion = self.engine.look(keyframe, prediction.motion, whitener, seen)
        self._engine_seconds += perf_counter() - start
        if keyframe < 0:
            keyframes.hang(motion, prediction, by_landmarks=len(seen[0]) >= LEAST_TO_FOLD)
        keyframes.note_look(moment)
        if self._calibrator:
            self._calibrator.note_look(
                moment,
                prediction,
                motion,
                seen[0],
                seen[1],
                len(matches.sightings),
                self.scans.matched,
            )
        self.lasting.note_look(moment.tilt)
        if moment.source is MotionSource.WHEELS:
            by_scans = (
                self.scans.matched[0] if self.scans.matched and self.scans.is_placed else None
            )
            self.setup.note_look(moment, seen[0], matches.matched, by_scans)
            self.has_news |= self.setup.update()
        self._seen, self._driven = seen[1], se2.compose(self._driven, motion)
        self._view_looks += moment.reading is not None
        self._placed_looks += bool(seen[0]) or self.scans.is_among_walls
        return motion

    def _end_keyframe(self) -> None:
        self.close_keyframe()
        if self.scans.is_among_walls and self.scans.loops.run():
            self.restart(Effort.FINAL)
        if self._tether.update(self.keyframes.newest):
            self._solve()
        if self._calibrator and self._calibrator.update():
            self.engine.note_rewritten_factors()
            self.note_restart()
        start = perf_counter()
        self.engine.maintain(self.keyframes.newest_look.offset)
        self._engine_seconds += perf_counter() - start

    def _add_measurements(self, moment: Moment) -> bool:
        """True if the estimate changed."""
        changed, keyframes = False, self.keyframes
        for each in moment.measurements:
            if isinstance(each, FixMeasurement):
                changed |= self._add_fix(each)
            else:
                since_keyframe = keyframes.motion_to(each.odom_from_base)
                each.add_factors(self.engine.graph, keyframes.newest, since_keyframe)
                self._solve()
                changed = True
        return changed

    def _add_fix(self, fix: FixMeasurement) -> bool:
        driven = se2.compose(self._driven, self.keyframes.since_look(fix.odom_from_base))
        self.has_news |= self.gps.check(fix, driven, has_landmarks=len(self._seen) > 1)
        if self.gps.is_reweighed:
            self.gps.is_reweighed = False
            self.engine.note_rewritten_factors()
            self.revision += 1
        if self.gps.take(fix):
            self._solve()
        elif self.gps.align():
            self.restart(Effort.ROUTINE)
        else:
            return False
        return True

    def _solve(self) -> None:
        start = perf_counter()
        self.engine.update()
        self._engine_seconds += perf_counter() - start

    def _describe(self, moment: Moment, is_look: bool) -> Step:
        keyframes, map_from_look = self.keyframes, self.engine.pose
        motion, covariance = se2.IDENTITY, self._covariance
        if not is_look or moment.sweep_seconds:
            motion = keyframes.since_look(moment.odom_from_base)
            if moment.since_look and not is_look and self.scans.is_placed:
                to_start = se2.between(moment.odom_from_middle, moment.odom_from_base)
                motion = se2.compose(moment.since_look, self.noise.correct(to_start))
            covariance = keyframes.carry_covariance(
                covariance, map_from_look[2], motion, moment.stamp
            )
        pose, seen = (
            se2.compose(map_from_look, motion),
            se2.transform_points(map_from_look, self._seen),
        )
        anchor = Anchor(keyframes.newest, se2.compose(keyframes.newest_look.offset, motion))
        step = make_step(moment, pose, covariance, seen, anchor)
        step.is_look, step.engine_seconds = is_look, self._engine_seconds
        step.datum, step.altitude = self.gps.datum, self.gps.altitude
        return step
