"""Robots in one process, on a simulated network. Each is the real core with a real fleet member."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import count

import numpy as np

from loopy_sam_ros.estimates import Step
from loopy_sam_ros.fleet.network.member import Member
from loopy_sam_ros.readings import Reading
from loopy_sam_ros.sim.scoring import Run
from loopy_sam_ros.slam import SlamCore

TICK_S = 0.25


class Robot:
    def __init__(
        self, name: str, readings: Iterable[Reading], slam: SlamCore | None = None, seed: int = 0
    ) -> None:
        rng = np.random.default_rng([seed, *name.encode()])
        self.member = Member(name, lambda: int(rng.integers(2**63)))
        self.slam, self.steps = slam or SlamCore(), list[Step]()
        self.slam.fleet = self.member
        self.received_bytes, self.fleet_seconds = 0, 0.0
        self.wanted: set[str] = set()
        self._readings = iter(readings)
        self._next = next(self._readings, None)

    @property
    def run(self) -> Run:
        return Run(self.slam, self.steps)

    def drive_until(self, stamp: float) -> None:
        while self._next is not None and self._next.stamp <= stamp:
            steps, self._next = self.slam.add(self._next), next(self._readings, None)
            for step in steps + (self.slam.finish() if self._next is None else []):
                self.steps = self.steps if step.revised is None else list(step.revised)
                self.steps.append(step)

    def think(self) -> None:
        if work := self.member.prepare(self.slam.active):
            work()


class Radio:
    """`robots`, `loss` and `are_in_range` may be changed between calls of `run`."""

    def __init__(
        self, robots: Sequence[Robot], start: float, loss: float = 0.0, round_s: float = 1.5
    ) -> None:
        self.robots, self.now, self.loss = list(robots), start, loss
        self.are_in_range: Callable[[Robot, Robot], bool] = lambda _first, _second: True
        self._rng, self._ticks = np.random.default_rng(0), count()
        self._round_ticks = math.ceil(round_s / TICK_S)

    def run(self, seconds: float) -> None:
        for _ in range(round(seconds / TICK_S)):
            self.now += TICK_S
            is_round = next(self._ticks) % self._round_ticks == 0
            for robot in self.robots:
                robot.drive_until(self.now)
                start = time.process_time()
                if is_round:
                    robot.think()
                robot.wanted = robot.member.listen(self.now)
                beacons, others = robot.member.speak(self.now)
                robot.fleet_seconds += time.process_time() - start
                for other in self.robots:
                    if other is not robot and self.are_in_range(robot, other):
                        self._deliver(other, beacons + others * (robot.member.name in other.wanted))

    def _deliver(self, robot: Robot, messages: list[bytes]) -> None:
        start = time.process_time()
        for data in messages:
            if self._rng.random() >= self.loss:
                robot.received_bytes += len(data)
                robot.member.receive(data, self.now)
        robot.fleet_seconds += time.process_time() - start
