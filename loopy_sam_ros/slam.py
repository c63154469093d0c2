"""Readings in, estimates out. The node and the command line are shells around this."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.config import Config
from loopy_sam_ros.engines.protocol import Engine
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.estimates import Landmarks, State, Step
from loopy_sam_ros.frontend.localization.coverage import Coverage
from loopy_sam_ros.frontend.mapper import Mapper
from loopy_sam_ros.frontend.moment import Moment
from loopy_sam_ros.frontend.sensors.fix import FixQueue
from loopy_sam_ros.frontend.sensors.intake import Intake
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.readings import Fix, Reading

if TYPE_CHECKING:
    from loopy_sam_ros.frontend.localization.localizer import Localizer

HINT_SIGMAS = (0.5, 0.5, 0.26)  # as RViz gives them
# The least uncertainty of the link from an old keyframe to the first one after localization.
BRIDGE_SIGMAS = np.array([0.1, 0.1, 0.02])
# Mapping goes on from a hint or GPS that no trees have confirmed in this distance.
UNCONFIRMED_M = 30.0


class SlamCore:
    """Use it from one thread at a time. Bad readings are counted in `dropped`, never raised."""

    def __init__(self, config: Config | None = None, saved: FactorGraph | None = None) -> None:
        """`saved` is for `load_map`, which restores the rest and then calls `search`."""
        self.config = config = config or Config()
        if config.mode == "localization" and saved is None:
            raise InputError("localization needs a saved map; give one, or set mode to mapping")
        self.dropped: Counter[str] = Counter()
        self.notes: list[str] = []
        self.mapper = Mapper(config, self.dropped, saved)
        self._intake = Intake(config, self.dropped, self.notes)
        self._fixes = FixQueue(config, self.dropped)
        self._coverage = Coverage(config.most_passes)
        self._localizer: Localizer | None = None

    def add(self, reading: Reading) -> list[Step]:
        """The steps that this reading completes. A scan waits for the odometry after it."""
        if not isinstance(reading, Fix):
            self._intake.add(reading)
        elif self.config.use_gps:
            self._fixes.add(reading)
        if self._intake.is_idle:
            return []
        return [step for moment in self._intake.moments() if (step := self._step(moment))]

    def finish(self) -> list[Step]:
        """The steps that were still waiting when the input ended."""
        steps = [
            step for moment in self._intake.moments(final=True) if (step := self._step(moment))
        ]
        self.mapper.finish()
        return steps

    def _step(self, moment: Moment) -> Step | None:
        start, fixes = perf_counter(), self._fixes.due(moment.stamp, self._intake)
        step = (self._localizer or self.mapper).step(moment, fixes)
        if step is not None:
            if self.config.mode == "mapping":
                self._choose_mapping_or_tracking(moment, step)
            step.seconds = perf_counter() - start
        return step

    def _choose_mapping_or_tracking(self, moment: Moment, step: Step) -> None:
        """On ground that is mapped many times over, the robot is only tracked."""
        localizer, coverage = self._localizer, self._coverage
        if localizer is None:
            if step.is_keyframe:
                coverage.visit(step.pose)
            if coverage.is_worn and (len(step.sightings) or step.datum):
                self.search().start_at(
                    step.pose, np.diag(BRIDGE_SIGMAS**2), State.LOCALIZED, moment
                )
            return
        if coverage.is_worn:
            coverage.visit(step.pose)
            is_over, step.state = (
                not coverage.is_worn or step.state != State.LOCALIZED,
                State.MAPPING,
            )
        else:
            no_trees = localizer.guessed_m > UNCONFIRMED_M or not len(localizer.index.positions)
            is_over = step.state == State.LOCALIZED or no_trees
        if is_over and localizer.filter is not None:
            own = localizer.filter.position_sigma, np.sqrt(localizer.filter.covariance[2, 2])
            sigmas = np.maximum([own[0], *own], BRIDGE_SIGMAS)
            self.mapper.keyframes.bridge(step.keyframe, step.pose, sigmas, moment.odom_from_base)
            coverage.reset(is_worn=False)
            self._localizer = None

    def search(self) -> Localizer:
        """Stop mapping, and look for the robot in the map as it stands."""
        from loopy_sam_ros.frontend.localization.localizer import (
            Localizer,  # scipy is slow to import
        )

        self._localizer = Localizer(self.mapper)
        return self._localizer

    def set_pose(self, pose: se2.Pose, sigmas: Sequence[float] = HINT_SIGMAS) -> bool:
        """Take a hint of where the robot is in a saved map. False if it is of no use."""
        if not (self.mapper.keyframes.inherited and np.abs(pose).max() < 1e8):
            return False
        given = np.nan_to_num(np.array(sigmas, dtype=float))
        variances = np.where(given > 0, given, HINT_SIGMAS).clip(0.01, 1e3) ** 2
        self._coverage.reset(is_worn=False)
        (self._localizer or self.search()).start_at(pose, np.diag(variances), State.GUESSING, None)
        return True

    def restart(self) -> None:
        """Carry on from the graph's values, after another solver has changed them."""
        self.engine.restart()
        self.mapper.note_restart()

    def inherit_frames(self, other: SlamCore) -> None:
        """Static transforms are sent only once."""
        self._intake.frames = other._intake.frames

    @property
    def state(self) -> State:
        if self._localizer is None or self._coverage.is_worn:
            return State.MAPPING
        return self._localizer.state

    @property
    def time_has_restarted(self) -> bool:
        """Stamps have gone back for good, as when a bag loops. Nothing more will be used."""
        return self._intake.odometry.has_restarted

    @property
    def waiting_for(self) -> str:
        return self._intake.waiting_for

    @property
    def engine(self) -> Engine:
        return self.mapper.engine

    @property
    def datum(self) -> LocalFrame | None:
        """Where the map's origin is on the Earth, once GPS has turned its x axis to the east."""
        return self.mapper.gps.datum

    @property
    def odom_frame(self) -> str:
        return self._intake.odom_frame

    @property
    def base_frame(self) -> str:
        return self._intake.base_frame

    @property
    def keyframe_count(self) -> int:
        return len(self.mapper.keyframes)

    def calibration(self) -> dict[str, float]:
        """The settings that self-calibration has found, if any."""
        return self.mapper.calibration()

    def statistics(self) -> dict[str, int]:
        mapper = self.mapper
        return {
            **self.engine.statistics(),
            **mapper.landmarks.review.counts,
            "fixes": mapper.gps.fused,
        }

    def keyframes(self) -> tuple[Floats, Floats]:
        """The stamps and the smoothed poses of the graph's poses, a saved map's first."""
        keyframes = self.mapper.keyframes
        poses = self.engine.estimate().values(keyframes.variables)
        return np.array(keyframes.stamps), poses.reshape(-1, 3)

    def smooth(self, keyframes: Ints, keyframe_from_base: Floats) -> Floats:
        """The smoothed poses of earlier steps, from those two fields of theirs."""
        return self.mapper.keyframes.smooth(keyframes, keyframe_from_base.reshape(-1, 3))

    def landmarks(self) -> Landmarks:
        return self.mapper.landmarks.landmarks()
