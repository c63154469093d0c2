"""Readings in, estimates out. The node and the command line are shells around this."""

from __future__ import annotations

from collections import Counter
from time import perf_counter

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.config import Config
from loopy_sam_ros.engines import make_engine
from loopy_sam_ros.frontend.calibration import Calibrator
from loopy_sam_ros.frontend.fixes import FixQueue
from loopy_sam_ros.frontend.gps import GpsFusion
from loopy_sam_ros.frontend.intake import Intake, Moment
from loopy_sam_ros.frontend.keyframes import Keyframes
from loopy_sam_ros.frontend.mapper import Mapper
from loopy_sam_ros.frontend.noise_model import NoiseModel
from loopy_sam_ros.frontend.sightings import sightings_of
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.readings import Fix, Reading
from loopy_sam_ros.results import Landmarks, Step


class Slam:
    """Use it from one thread at a time. Bad readings are counted in `dropped`, never raised."""

    def __init__(self, config: Config | None = None) -> None:
        self.config = config = config or Config()
        self.dropped: Counter[str] = Counter()
        self.notes: list[str] = []
        self.engine = make_engine(FactorGraph(), config)
        self._noise = noise = NoiseModel(config)
        self._intake = Intake(config, self.dropped, self.notes)
        self._keyframes = Keyframes(config, self.engine, noise)
        self._mapper = Mapper(config, self.engine, noise)
        self._fixes = FixQueue(config, self.dropped)
        self._gps = GpsFusion(config, self.engine, self._keyframes, self.dropped)
        self._calibrator = (
            Calibrator(self.engine, self._keyframes, noise) if config.self_calibrate else None
        )
        self._seen: Floats = np.empty((0, 2))
        self._covariance: Floats = np.zeros((3, 3))
        self._engine_seconds = 0.0

    def add(self, reading: Reading) -> list[Step]:
        """The steps that this reading completes. A scan waits for the odometry after it."""
        if not isinstance(reading, Fix):
            self._intake.add(reading)
        elif self.config.use_gps:
            self._fixes.add(reading)
        return [self._step(moment) for moment in self._intake.moments()]

    def finish(self) -> list[Step]:
        """The steps that were still waiting when the input ended."""
        steps = [self._step(moment) for moment in self._intake.moments(final=True)]
        if self._gps.align(final=True):
            self._mapper.note_restart()
        return steps

    def restart(self) -> None:
        """Carry on from the graph's values, after another solver has changed them."""
        self.engine.restart()
        self._mapper.note_restart()

    def _step(self, moment: Moment) -> Step:
        start, self._engine_seconds = perf_counter(), 0.0
        is_keyframe = self._keyframes.is_due(moment)
        if is_keyframe:
            self._add_keyframe(moment)
        if self._add_fixes(moment.stamp) or is_keyframe:
            self._covariance = self.engine.marginal(self._keyframes.newest)
        step = self._describe(moment, is_keyframe)
        step.seconds, step.engine_seconds = perf_counter() - start, self._engine_seconds
        return step

    def _add_keyframe(self, moment: Moment) -> None:
        mapper, prediction = self._mapper, self._keyframes.predict(moment)
        sightings = sightings_of(moment, self.config, self._noise)
        matches = mapper.match(sightings, prediction)
        keyframe = self._keyframes.add(moment, prediction)
        mapper.add_factors(keyframe, matches)
        self._solve()
        if mapper.follow_unmatched(keyframe, moment.stamp, matches, prediction):
            self._solve()
        if mapper.upkeep.run(keyframe, moment, list(matches.landmarks.values())):
            self._solve()
        if self._calibrator and self._calibrator.update():
            mapper.note_restart()
        self._seen = sightings.points[list(matches.landmarks)]

    def _add_fixes(self, now: float) -> bool:
        """True if the estimate changed."""
        odometry, changed = self._intake.odometry, False
        for good in self._fixes.due(now):
            if good.fix.stamp < odometry.oldest:
                self.dropped["fix_without_odometry"] += 1
                continue
            motion = self._keyframes.motion_to(odometry.at(good.fix.stamp))
            if self._gps.add(good, se2.compose(motion, self._intake.antenna(good.fix.frame))):
                self._solve()
                changed = True
            elif self._gps.align():
                self._mapper.note_restart()
                changed = True
        return changed

    def _solve(self) -> None:
        start = perf_counter()
        self.engine.update()
        self._engine_seconds += perf_counter() - start

    def _describe(self, moment: Moment, is_keyframe: bool) -> Step:
        keyframes = self._keyframes
        map_from_keyframe = se2.as_pose(self.engine.value(keyframes.newest))
        motion, covariance = se2.IDENTITY, self._covariance
        if not is_keyframe or moment.sweep_seconds:
            motion = keyframes.motion_to(moment.odom_from_base)
            covariance = keyframes.carry_covariance(
                covariance, map_from_keyframe[2], motion, moment.stamp
            )
        pose = se2.compose(map_from_keyframe, motion)
        sensor_x, sensor_y = moment.mount.origin.tolist()
        return Step(
            stamp=moment.stamp,
            pose=pose,
            covariance=covariance,
            map_from_odom=se2.compose(pose, se2.inverse(moment.odom_from_base)),
            odom_from_base=moment.odom_from_base,
            sensor=se2.compose(pose, (sensor_x, sensor_y, 0.0))[:2],
            sightings=se2.transform_points(map_from_keyframe, self._seen),
            keyframe=keyframes.newest,
            keyframe_from_base=motion,
            is_keyframe=is_keyframe,
            datum=self._gps.datum,
            altitude=self._gps.altitude,
        )

    @property
    def datum(self) -> LocalFrame | None:
        """Where the map's origin is on the Earth, once GPS has turned its x axis to the east."""
        return self._gps.datum

    def calibration(self) -> dict[str, float]:
        """The settings that self-calibration has found, if any."""
        found = self._calibrator is not None and self._calibrator.has_evidence
        return self._noise.as_settings() if found else {}

    def statistics(self) -> dict[str, int]:
        return {**self.engine.statistics(), **self._mapper.upkeep.counts, "fixes": self._gps.fused}

    @property
    def odom_frame(self) -> str:
        return self._intake.odom_frame

    @property
    def base_frame(self) -> str:
        return self._intake.base_frame

    @property
    def keyframe_count(self) -> int:
        return len(self._keyframes.variables)

    def keyframes(self) -> tuple[Floats, Floats]:
        """The stamps and the smoothed poses of the graph's poses."""
        poses = self.engine.estimate().values(self._keyframes.variables)
        return np.array(self._keyframes.stamps), poses.reshape(-1, 3)

    def smooth(self, keyframes: Ints, keyframe_from_base: Floats) -> Floats:
        """The smoothed poses of earlier steps, from those two fields of theirs."""
        return self._keyframes.smooth(keyframes, keyframe_from_base.reshape(-1, 3))

    def landmarks(self) -> Landmarks:
        return self._mapper.landmarks()
