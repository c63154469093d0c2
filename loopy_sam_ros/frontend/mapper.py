"""One step of mapping: a keyframe if one is due, its factors, and the solve."""

from __future__ import annotations

from collections import Counter
from time import perf_counter

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.config import Config
from loopy_sam_ros.engines import make_engine
from loopy_sam_ros.engines.tether import Tether
from loopy_sam_ros.estimates import Step
from loopy_sam_ros.frontend.calibration.calibrator import Calibrator
from loopy_sam_ros.frontend.gps.fusion import GpsFusion
from loopy_sam_ros.frontend.keyframes import Keyframes
from loopy_sam_ros.frontend.landmarks.builder import LandmarkBuilder
from loopy_sam_ros.frontend.landmarks.detection import sightings_of
from loopy_sam_ros.frontend.moment import Moment
from loopy_sam_ros.frontend.noise_model import NoiseModel
from loopy_sam_ros.frontend.sensors.kinds.fix import FixMeasurement
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.graph.factor_graph import FactorGraph


def make_step(
    moment: Moment, pose: se2.Pose, covariance: Floats, seen: Floats, anchor: tuple[int, se2.Pose]
) -> Step:
    """`anchor` is the keyframe that the pose hangs from, and the pose in that one's frame."""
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
        keyframe=anchor[0],
        keyframe_from_base=anchor[1],
        is_keyframe=False,
    )


class Mapper:
    def __init__(
        self, config: Config, dropped: Counter[str], graph: FactorGraph | None = None
    ) -> None:
        self.config = config
        self.engine = engine = make_engine(graph or FactorGraph(), config)
        self.noise = noise = NoiseModel(config)
        self.keyframes = Keyframes(config, engine, noise)
        self.landmarks = LandmarkBuilder(config, engine, noise)
        self.gps = GpsFusion(config, engine, self.keyframes, dropped)
        self._calibrator = (
            Calibrator(engine, self.keyframes, noise) if config.self_calibrate else None
        )
        self._tether = Tether(engine)
        self.inherited_calibration: dict[str, float] = {}
        self.revision = 0  # counts the times that old factors or all values changed at once
        self._seen: Floats = np.empty((0, 2))
        self._covariance: Floats = np.zeros((3, 3))
        self._engine_seconds = 0.0

    def step(self, moment: Moment) -> Step:
        self._engine_seconds = 0.0
        is_keyframe = self.keyframes.is_due(moment)
        if is_keyframe:
            self._add_keyframe(moment)
        if self._add_measurements(moment) or is_keyframe:
            self._covariance = self.engine.marginal(self.keyframes.newest)
        return self._describe(moment, is_keyframe)

    def finish(self) -> None:
        if self.gps.align(final=True):
            self.note_restart()

    def restart(self) -> None:
        """Carry on from the graph's values, after another solver has changed them."""
        self.engine.restart()
        self.note_restart()

    def note_restart(self) -> None:
        self.landmarks.note_restart()
        self.revision += 1

    @property
    def datum(self) -> LocalFrame | None:
        """Where the map's origin is on the Earth, once GPS has turned its x axis to the east."""
        return self.gps.datum

    def statistics(self) -> dict[str, int]:
        counts = self.landmarks.review.counts
        return {**self.engine.statistics(), **counts, "fixes": self.gps.fused}

    def calibration(self) -> dict[str, float]:
        """The settings that self-calibration has found, if any."""
        if self._calibrator is not None and self._calibrator.has_evidence:
            return self.noise.as_settings()
        return self.inherited_calibration

    def _add_keyframe(self, moment: Moment) -> None:
        builder, prediction = self.landmarks, self.keyframes.predict(moment)
        sightings = sightings_of(moment, self.config, self.noise)
        matches = builder.match(sightings, prediction)
        keyframe = self.keyframes.append(moment, prediction)
        builder.map.add_sightings(keyframe, sightings, matches.landmarks)
        self._solve()
        if builder.follow_unmatched(keyframe, moment.stamp, matches, prediction):
            self._solve()
        if builder.review.run(keyframe, moment, list(matches.landmarks.values())):
            self._solve()
        if self._tether.update(keyframe):
            self._solve()
        if self._calibrator and self._calibrator.update():
            self.note_restart()
        self._seen = sightings.select(matches.landmarks).points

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
        if self.gps.take(fix):
            self._solve()
        elif self.gps.align():
            self.note_restart()
        else:
            return False
        return True

    def _solve(self) -> None:
        start = perf_counter()
        self.engine.update()
        self._engine_seconds += perf_counter() - start

    def _describe(self, moment: Moment, is_keyframe: bool) -> Step:
        keyframes = self.keyframes
        map_from_keyframe = se2.as_pose(self.engine.value(keyframes.newest))
        motion, covariance = se2.IDENTITY, self._covariance
        if not is_keyframe or moment.sweep_seconds:
            motion = keyframes.motion_to(moment.odom_from_base)
            covariance = keyframes.carry_covariance(
                covariance, map_from_keyframe[2], motion, moment.stamp
            )
        pose, seen = (
            se2.compose(map_from_keyframe, motion),
            se2.transform_points(map_from_keyframe, self._seen),
        )
        step = make_step(moment, pose, covariance, seen, (keyframes.newest, motion))
        step.is_keyframe, step.engine_seconds = is_keyframe, self._engine_seconds
        step.datum, step.altitude = self.gps.datum, self.gps.altitude
        return step
