"""Decides whether the mapper or the localizer takes each step, and passes the robot between them.

    saved map ──► RESUMING ──found──► MAPPING ──worn ground──► TRACKING
                                        ▲──fresh ground, or lost──┘

A hint leads back to RESUMING. In localization mode the phase is FIXED throughout.
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum, auto
from typing import TYPE_CHECKING

import numpy as np

from loopy_sam_ros.estimates import State, Step
from loopy_sam_ros.frontend.glance import Glance
from loopy_sam_ros.frontend.localization.coverage import Coverage
from loopy_sam_ros.frontend.mapper import Mapper
from loopy_sam_ros.frontend.moment import Moment
from loopy_sam_ros.frontend.scans.match import ScanMatch
from loopy_sam_ros.geometry import se2

if TYPE_CHECKING:
    from loopy_sam_ros.frontend.localization.localizer import Localizer

# The least uncertainty of the link from an old keyframe to the first one after localization.
BRIDGE_SIGMAS = np.array([0.1, 0.1, 0.02])
# Mapping goes on from a hint or GPS that nothing has confirmed in this distance.
UNCONFIRMED_M = 30.0


class Phase(Enum):
    MAPPING = auto()
    RESUMING = auto()  # looking for the robot in a saved map, in order to extend it
    TRACKING = auto()  # on ground that is mapped many times over
    FIXED = auto()  # in a map that never changes


class Handover:
    def __init__(self, mapper: Mapper) -> None:
        self.phase = Phase.MAPPING
        self._mapper = mapper
        self._coverage = Coverage(mapper.config.most_passes)
        self._localizer: Localizer | None = None  # in every phase but MAPPING

    @property
    def glance(self) -> Glance:
        return (self._localizer or self._mapper).glance

    @property
    def state(self) -> State:
        if self._localizer is None or self.phase is Phase.TRACKING:
            return State.MAPPING
        return self._localizer.state

    def step(self, moment: Moment, match: ScanMatch | None) -> Step | None:
        """None while the robot's place is unknown."""
        if (localizer := self._localizer) is None:
            return self._map(moment, match)
        step = localizer.step(moment, match)
        if step is not None and self._is_time_to_map(localizer, step):
            self._hand_to_mapper(localizer, moment, step)
        return step

    def search(self) -> Localizer:
        """Stop mapping, and look for the robot in the map as it stands."""
        # scipy is slow to import, and most runs never get here.
        from loopy_sam_ros.frontend.localization.localizer import Localizer

        self._mapper.close_keyframe()
        self._localizer = self._localizer or Localizer(self._mapper)
        self.phase = Phase.RESUMING if self._mapper.config.mode == "mapping" else Phase.FIXED
        return self._localizer

    def take_hint(self, pose: se2.Pose, sigmas: Sequence[float]) -> None:
        self._coverage.reset(is_worn=False)
        self.search().start_at(pose, np.diag(np.square(sigmas)), State.GUESSING, None)

    def _map(self, moment: Moment, match: ScanMatch | None) -> Step:
        step = self._mapper.step(moment, match)
        if step.is_look:
            self._coverage.visit(step.pose)
        if self._coverage.is_worn and (
            len(step.sightings) or step.datum or self._mapper.scans.is_placed
        ):
            self.search().start_at(step.pose, np.diag(BRIDGE_SIGMAS**2), State.LOCALIZED, moment)
            self.phase = Phase.TRACKING
        return step

    def _is_time_to_map(self, localizer: Localizer, step: Step) -> bool:
        is_localized = step.state == State.LOCALIZED
        if self.phase is Phase.TRACKING:
            self._coverage.visit(step.pose)
            step.state = State.MAPPING
            return not (self._coverage.is_worn and is_localized)
        is_blank = not (len(localizer.index.positions) or localizer.walls)
        cannot_confirm = is_blank or localizer.guessed_m > UNCONFIRMED_M
        return self.phase is Phase.RESUMING and (is_localized or cannot_confirm)

    def _hand_to_mapper(self, localizer: Localizer, moment: Moment, step: Step) -> None:
        assert localizer.filter is not None  # it has just given a step
        position, heading = localizer.filter.position_sigma, localizer.filter.covariance[2, 2]
        sigmas = np.maximum([position, position, np.sqrt(heading)], BRIDGE_SIGMAS)
        self._mapper.keyframes.bridge(step.keyframe, step.pose, sigmas, moment.odom_from_base)
        self._coverage.reset(is_worn=False)
        self.phase, self._localizer = Phase.MAPPING, None
