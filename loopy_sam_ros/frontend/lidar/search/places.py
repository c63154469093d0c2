"""Finds the robot's surroundings in the older part of a 3D map: by stems, or else by submaps."""

from __future__ import annotations

import math
from bisect import bisect_left
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.engines.exact.protocol import Engine
from loopy_sam_ros.frontend.lidar.keyframes import SpatialKeyframes, carried, turned
from loopy_sam_ros.frontend.lidar.search.submap import (
    SENSOR,
    Fit,
    Query,
    Submap,
    are_apart,
    distinct,
)
from loopy_sam_ros.frontend.lidar.trees.inventory import Inventory
from loopy_sam_ros.frontend.localization.landmark_index import LandmarkIndex
from loopy_sam_ros.frontend.localization.place_search import Hint, relocate
from loopy_sam_ros.geometry import matrices, se2

# A submap serves this much travel. It holds the points that were kept so far before and after.
SUBMAP_STEP_M, BEFORE_M, AFTER_M, SUBMAP_REACH_M = 15.0, 70.0, 40.0, 50.0
OVERLAP_M = 18.0  # from the nearest old keyframe
STEM_SIGMA_M = 0.06
HINT_SIGMAS = 4.0
# Another place that fits this share as well leaves the answer open.
RIVAL_SHARE = 0.85
# A submap is not quite rigid. And no match is so loose that its information is singular.
BENDING = np.diag(np.repeat([0.02, 0.0015], 3) ** 2)
LOOSEST = np.diag(np.repeat([30.0, 1.0], 3) ** -2.0)
SEARCHED_SIGMAS = 1.0, 0.1


class Match(NamedTuple):
    row: int  # the nearest old keyframe
    pose: Floats  # the query's, in the map
    fit: Fit

    @property
    def covariance(self) -> Floats:
        """On the map's axes."""
        own = np.linalg.inv(self.fit.found.information + LOOSEST) + BENDING
        own = turned(own, self.pose @ matrices.inverse(self.fit.pose))
        return carried(own, -self.pose[:3, :3] @ SENSOR)


class Places:
    def __init__(self, engine: Engine, keyframes: SpatialKeyframes, inventory: Inventory) -> None:
        self._engine, self._keyframes, self._inventory = engine, keyframes, inventory
        self._submap = lru_cache(maxsize=3)(self._make_submap)
        self._positions: Floats = np.empty((0, 3))

    def open_up_to(self, count: int) -> None:
        """So many keyframes count as old."""
        variables = self._keyframes.variables[:count]
        self._positions = self._engine.graph.values(variables).reshape(-1, 7)[:, :3]

    def nearest(self, place: Floats) -> tuple[int, float]:
        """An old keyframe and its distance. Without a z, as seen from above."""
        distances = np.linalg.norm(self._positions[:, : len(place)] - place, axis=1)
        return (
            (int(distances.argmin()), float(distances.min())) if len(distances) else (-1, math.inf)
        )

    def _around(self, row: int) -> tuple[Submap, Floats]:
        """Its submap, and that one's pose in the map as it is now."""
        travels = self._keyframes.travels
        first = bisect_left(travels, travels[row] // SUBMAP_STEP_M * SUBMAP_STEP_M)
        end = min(bisect_left(travels, travels[first] + AFTER_M), len(self._positions))
        submap = self._submap(first, end)
        return submap, self._keyframes.pose(first) @ matrices.inverse(submap.reference)

    def _make_submap(self, row: int, end: int) -> Submap:
        keyframes = self._keyframes
        start, reference = (
            bisect_left(keyframes.travels, keyframes.travels[row] - BEFORE_M),
            keyframes.pose(row),
        )
        points = keyframes.points(
            range(*(bisect_left(keyframes.cloud_rows, at) for at in (start, end)))
        )
        is_near = np.square(points[:, :2] - reference[:2, 3]).sum(axis=1) < SUBMAP_REACH_M**2
        return Submap(
            points[is_near], self._engine.values(list(keyframes.variables[start:end])), reference
        )

    def query_at(self, row: int) -> Query:
        """The surroundings of an old keyframe, on the map's axes, if the map has not moved."""
        return self._around(row)[0].seen_from(self._keyframes.pose(row)[:3, 3])

    def check(self, query: Query, guess: Floats, sigmas: tuple[float, float]) -> Match | None:
        """The best pose near a guess, sound or not. None far from the old keyframes."""
        row, distance = self.nearest(guess[:3, 3])
        if distance > OVERLAP_M or not len(query.points):
            return None
        submap, frame = self._around(row)
        fit = submap.fit(query, matrices.inverse(frame) @ guess, sigmas)
        return Match(row, frame @ fit.pose, fit)

    def find(self, query: Query, hint: Hint | None) -> Match | None:
        """Only a place that is sound, and the only one."""
        if not len(query.upright):
            return None
        if (place := self._by_stems(query, hint)) and (match := self._try(query, place)):
            return match
        matches = [
            each for _, place in self._by_submaps(query, hint) if (each := self._try(query, place))
        ]
        matches.sort(key=lambda each: -each.fit.share)
        for rival in matches[1:]:
            is_as_good = rival.fit.share > RIVAL_SHARE * matches[0].fit.share
            if is_as_good and are_apart(
                *(matrices.planar(each.pose) for each in (rival, matches[0]))
            ):
                return None
        return matches[0] if matches and matches[0].fit.found.is_held else None

    def _try(self, query: Query, place: se2.Pose) -> Match | None:
        row, distance = self.nearest(np.array(place[:2]))
        if distance > OVERLAP_M:
            return None
        submap, frame = self._around(row)
        own = se2.between(matrices.planar(frame), place)
        fit = submap.fit(query, submap.on_ground(query, own), SEARCHED_SIGMAS)
        pose = frame @ fit.pose
        return Match(self.nearest(pose[:3, 3])[0], pose, fit) if fit.is_sound else None

    def _by_stems(self, query: Query, hint: Hint | None) -> se2.Pose | None:
        count, variables = len(self._positions), self._keyframes.variables
        newest = variables[count] if count < len(variables) else math.inf
        old = [each for each in self._inventory.confirmed() if each < newest]
        places = self._engine.graph.values(old).reshape(-1, 3)[:, :2]
        if hint is not None:
            reach = HINT_SIGMAS * hint.position_sigma + 2 * OVERLAP_M
            places = places[np.hypot(*(places - hint.pose[:2]).T) < reach]
        return relocate(LandmarkIndex(places), query.stems[:, :2], STEM_SIGMA_M, hint)

    def _by_submaps(self, query: Query, hint: Hint | None) -> list[tuple[float, se2.Pose]]:
        rows = np.arange(len(self._positions))
        if hint is not None:
            reach = HINT_SIGMAS * hint.position_sigma
            rows = rows[np.hypot(*(self._positions[:, :2] - hint.pose[:2]).T) < reach + OVERLAP_M]
        found: list[tuple[float, se2.Pose]] = []
        while len(rows):
            (submap, frame), centre = self._around(int(rows[0])), self._positions[rows[0], :2]
            rows = rows[np.hypot(*(self._positions[rows, :2] - centre).T) > OVERLAP_M]
            near, window = (centre[0], centre[1], 0.0), (1.5 * OVERLAP_M, math.pi)
            if hint is not None:
                near, window = hint.pose, (reach, HINT_SIGMAS * hint.heading_sigma)
            moved = matrices.planar(frame)
            places = submap.search(query, se2.between(moved, near), *window)
            found += [(score, se2.compose(moved, place)) for score, place in places]
        return distinct(found)
