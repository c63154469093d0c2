"""Judges a closed loop by what is seen next, and takes it back as a whole if it was wrong."""

from __future__ import annotations

import math
from collections.abc import Iterable
from enum import Enum, auto

import numpy as np

from loopy_sam_ros.engines.bounded.engine import BoundedEngine
from loopy_sam_ros.frontend.landmarks.landmark_map import Landmark, LandmarkMap
from loopy_sam_ros.frontend.landmarks.loops.drift import spacing_of
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.kinds import Variable

# The lead of old landmarks that are seen again over new ones amid them, and the reverse.
RIGHT_LEAD, WRONG_LEAD = 12, 6
MOST_CHECKS = 40
# A place is amid the old landmarks if those within so many spacings leave no wider angle open.
AMID_SPACINGS, WIDEST_OPENING_RAD = 2.5, math.radians(200)


class Verdict(Enum):
    OPEN = auto()
    RIGHT = auto()
    WRONG = auto()


class Probation:
    """Make it just before the merges. `old` are the landmarks that the loop brings within reach."""

    def __init__(
        self, engine: BoundedEngine, landmarks: LandmarkMap, old: Iterable[Landmark], keyframe: int
    ) -> None:
        self._engine, self._landmarks, self.keyframe = engine, landmarks, keyframe
        self._old = {each: each.last_seen for each in old}
        graph = engine.estimate()
        self.factor_count, self._created, self._checks = graph.factor_count, landmarks.created, 0
        self._paired: set[Landmark] | None = None
        self._before = [
            (variables := graph.variables(kind), graph.values(variables))
            for kind in (Variable.POSE, Variable.POINT)
        ]
        self._pose = se2.as_pose(graph.value(keyframe))

    def note_merged(self) -> None:
        self._paired = {each for each, last_seen in self._old.items() if each.last_seen > last_seen}

    def check(self) -> Verdict:
        self._checks += 1
        old = [each for each in self._old if each.variable in self._landmarks.by_variable]
        seen_again = sum(
            each.last_seen > self._old[each] for each in set(old) - (self._paired or set())
        )
        places = self._engine.values([each.variable for each in old])
        newcomers = self._engine.values(
            [each.variable for each in self._landmarks.since(self._created)]
        )
        radius = AMID_SPACINGS * spacing_of(places)
        strangers = sum(_is_amid((places - place) @ (1, 1j), radius) for place in newcomers)
        if strangers - seen_again >= WRONG_LEAD:
            return Verdict.WRONG
        is_over = seen_again - strangers >= RIGHT_LEAD or self._checks >= MOST_CHECKS
        return Verdict.RIGHT if is_over else Verdict.OPEN

    def undo(self) -> list[tuple[Landmark, Landmark]]:
        """Returns each landmark that was split off, with the old one. The engine must restart."""
        graph, landmarks = self._engine.estimate(), self._landmarks
        landmarks.write_folds()
        old = [each for each in self._old if each.variable in landmarks.by_variable]
        splits = [
            (part, each) for each in old if (part := landmarks.split(each, self.factor_count))
        ]
        back = se2.compose(self._pose, se2.inverse(se2.as_pose(graph.value(self.keyframe))))
        poses, points = graph.variables(Variable.POSE), graph.variables(Variable.POINT)
        graph.set_values(poses, se2.compose_all(np.array(back), graph.values(poses)))
        graph.set_values(points, se2.transform_points(back, graph.values(points)))
        for variables, values in self._before:
            graph.set_values(variables, values)
        return splits


def _is_amid(offsets: np.ndarray, radius: float) -> bool:
    angles = np.sort(np.angle(offsets[abs(offsets) < radius]))
    return (
        len(angles) > 2 and np.diff(angles, append=angles[0] + math.tau).max() < WIDEST_OPENING_RAD
    )
