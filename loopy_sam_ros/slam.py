"""Readings in, estimates out. The node, the command line and the Python API are shells on this."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.estimates import Landmarks, State, Step
from loopy_sam_ros.frontend.corrections import Corrections
from loopy_sam_ros.frontend.handover import Handover
from loopy_sam_ros.frontend.mapper import Mapper
from loopy_sam_ros.frontend.moment import Moment
from loopy_sam_ros.frontend.scans.tracker import ScanTracker
from loopy_sam_ros.frontend.sensors.intake import Intake
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.readings import Reading

if TYPE_CHECKING:
    from loopy_sam_ros.fleet.network.bend import Bend
    from loopy_sam_ros.fleet.network.member import Member
    from loopy_sam_ros.frontend.lidar.mapper import LidarMapper

HINT_SIGMAS = (0.5, 0.5, 0.26)  # as RViz gives them


class SlamCore:
    """Use it from one thread at a time. Bad readings are counted in `dropped`, never raised."""

    def __init__(self, config: Config | None = None, saved: FactorGraph | None = None) -> None:
        """`saved` is for `load_map`, which restores the rest."""
        config = config or Config()
        if config.mode == "localization" and saved is None:
            raise InputError("localization needs a saved map; give one, or set mode to mapping")
        self.dropped: Counter[str] = Counter()
        self.notes: list[str] = []
        self.corrections = Corrections(
            self.notes, may_restart=config.self_calibrate and saved is None
        )
        self._is_new = saved is None
        self.lidar: LidarMapper | None = None  # takes the planar mapper's place
        self.moment: Moment | None = None  # the latest
        self.fleet: Member | None = None  # with one, all that is given out is the fleet's estimate
        self._start(config, saved)

    @property
    def active(self) -> Mapper | LidarMapper:
        return self.lidar or self.mapper

    @property
    def state(self) -> State:
        return (self.lidar or self.handover).state

    @property
    def bend(self) -> Bend | None:
        return self.fleet.bend_for(self.active) if self.fleet else None

    @property
    def datum(self) -> LocalFrame | None:
        return bend.datum if (bend := self.bend) else self.active.datum

    def use_lidar(self, saved: FactorGraph | None = None) -> LidarMapper:
        from loopy_sam_ros.frontend.lidar.mapper import LidarMapper  # it brings scipy

        self.intake.clouds.are_used = True
        self.corrections.close()
        self.lidar = LidarMapper(self.config, self.dropped, saved)
        self.lidar.revision = self.mapper.revision + 1
        return self.lidar

    def take_hint(self, pose: se2.Pose, sigmas: Sequence[float] = HINT_SIGMAS) -> bool:
        """Roughly where the robot is in a saved map. False if that is of no use."""
        if not (self.active.keyframes.inherited and np.abs(pose).max() < 1e8):
            return False
        if bend := self.bend:
            pose = se2.between(bend.motion, pose)
        given = np.nan_to_num(np.array(sigmas, dtype=float))
        spread = np.where(given > 0, given, HINT_SIGMAS).clip(0.01, 1e3).tolist()
        (self.lidar or self.handover).take_hint(pose, spread)
        return True

    def add(self, reading: Reading) -> list[Step]:
        """The steps that this reading completes. A scan waits for the odometry after it."""
        self.corrections.note(reading, self.intake, self.mapper)
        steps = self._take_steps(self.intake.receive(reading))
        if (
            self.intake.has_late_odometry
            and len(self.mapper.keyframes) <= 1
            and self._is_new
            and not self.lidar
        ):
            self._start_again(self.config)  # the robot has not moved yet, so nothing is lost
            return self._take_steps(self.intake.receive(reading))
        return self._correct(steps) if steps and self.mapper.has_news else steps

    def finish(self) -> list[Step]:
        """The steps that were still waiting when the input ended."""
        steps = self._take_steps(self.intake.flush())
        self.mapper.setup.update(is_forced=True)
        steps = self._correct(steps, is_last=True)
        self.active.finish()
        return steps

    def landmarks(self) -> Landmarks:
        own = self.active.published_landmarks()
        return bend.landmarks(own) if (bend := self.bend) else own

    def placed(self, keyframes: Sequence[int] | Ints, poses: Floats) -> Floats:
        """Poses of the mapper that hang from these keyframes, as they are given out."""
        return bend.poses(np.array(keyframes, int), poses) if (bend := self.bend) else poses

    def path(self) -> tuple[Floats, Floats]:
        """The keyframes' stamps and poses."""
        stamps, poses = self.active.keyframes.path()
        return stamps, self.placed(self.active.keyframes.variables, poses)

    def scan_poses(self) -> Floats:
        store = self.mapper.scans.store
        return self.placed(store.keyframes, store.poses(range(len(store))))

    def calibration(self) -> dict[str, tuple[float, float]]:
        """The settings that the drive has determined, each with its sigma."""
        return {**self.mapper.determined(), **self.corrections.found}

    def warnings(self) -> list[str]:
        """Reasons to doubt the result, each with its likely cause and the fix."""
        found = [*self.active.warnings(), *self.corrections.warnings(), *self.intake.warnings()]
        return found + (self.fleet.warnings() if self.fleet else [])

    def _start(self, config: Config, saved: FactorGraph | None = None) -> None:
        self.config = config
        self.intake = Intake(config, self.dropped, self.notes)
        self.mapper = Mapper(config, self.dropped, saved)
        self.tracker = ScanTracker(config, self.mapper.noise, self.notes)
        self.handover = Handover(self.mapper)
        self.intake.odometry.listener = self.mapper.setup.note_odometry

    def _start_again(self, config: Config) -> None:
        intake, revision = self.intake, self.mapper.revision
        self.dropped.clear()
        self._start(config)
        self.intake.inherit(intake, clocks=False)
        self.intake.listener, self.mapper.revision = intake.listener, revision + 1

    def _correct(self, steps: list[Step], *, is_last: bool = False) -> list[Step]:
        """If the drive has shown a setting to be wrong, map it all again with the right one."""
        if not (changes := self.corrections.due(self.mapper)):
            return steps
        notes = list(self.notes)
        self._start_again(self.config.updated(changes))
        listener, self.intake.listener = self.intake.listener, None
        again = [
            step
            for each in self.corrections.readings
            for step in self._take_steps(self.intake.receive(each))
        ]
        again += self._take_steps(self.intake.flush()) if is_last else []
        self.intake.listener, self.notes[:] = listener, notes
        if not again:
            return []
        again[-1].revised = again[:-1]
        return again[-1:]

    def _take_steps(self, moments: Iterable[Moment]) -> list[Step]:
        steps = []
        for moment in moments:  # checked, on one clock, and with its odometry and mounts
            start = perf_counter()
            if (step := self._step(moment)) is not None:
                if self.fleet:
                    self.fleet.take_step(self.active, step)
                step.seconds = perf_counter() - start
                steps.append(step)
        return steps

    def _step(self, moment: Moment) -> Step | None:
        self.moment = moment
        if moment.lidar is not None:
            lidar = self.lidar or self.use_lidar()
            self.intake.clouds.imu_lag = lidar.odometry.inertial.lag
            return lidar.step(moment, moment.lidar)
        if self.intake.clouds.are_used:  # odometry alone gives no pose in space
            return None
        match = self.tracker.follow(moment) if self.config.use_scan_matching else None
        return self.handover.step(moment, match)  # by the mapper or the localizer
