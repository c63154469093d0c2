"""Readings in, estimates out. The node, the command line and the Python API are shells on this."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from time import perf_counter

from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.estimates import Landmarks, Step
from loopy_sam_ros.frontend.handover import Handover
from loopy_sam_ros.frontend.mapper import Mapper
from loopy_sam_ros.frontend.moment import Moment
from loopy_sam_ros.frontend.sensors.intake import Intake
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.readings import Reading


class SlamCore:
    """Use it from one thread at a time. Bad readings are counted in `dropped`, never raised."""

    def __init__(self, config: Config | None = None, saved: FactorGraph | None = None) -> None:
        """`saved` is for `load_map`, which restores the rest."""
        self.config = config = config or Config()
        if config.mode == "localization" and saved is None:
            raise InputError("localization needs a saved map; give one, or set mode to mapping")
        self.dropped: Counter[str] = Counter()
        self.notes: list[str] = []
        self.intake = Intake(config, self.dropped, self.notes)
        self.mapper = Mapper(config, self.dropped, saved)
        self.handover = Handover(self.mapper)

    def add(self, reading: Reading) -> list[Step]:
        """The steps that this reading completes. A scan waits for the odometry after it."""
        return self._take_steps(self.intake.receive(reading))

    def finish(self) -> list[Step]:
        """The steps that were still waiting when the input ended."""
        steps = self._take_steps(self.intake.flush())
        self.mapper.finish()
        return steps

    def landmarks(self) -> Landmarks:
        return self.mapper.landmarks.published()

    def _take_steps(self, moments: Iterable[Moment]) -> list[Step]:
        steps = []
        for moment in moments:  # checked, on one clock, and with its odometry and mounts
            start = perf_counter()
            step = self.handover.step(moment)  # by the mapper or the localizer
            if step is not None:
                step.seconds = perf_counter() - start
                steps.append(step)
        return steps
