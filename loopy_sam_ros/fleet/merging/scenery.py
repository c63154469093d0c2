"""A map's kept scans or clouds, in which places of another map can be looked up.

A station is a place on a map's path that is worth looking up. Poses are 4 x 4 matrices.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.fleet.matching.stand import Stand
from loopy_sam_ros.fleet.merging.survey import Tie
from loopy_sam_ros.frontend.lidar.keyframes import motion_whitener, turned
from loopy_sam_ros.frontend.lidar.mapper import LidarMapper
from loopy_sam_ros.frontend.lidar.search.places import OVERLAP_M, Places
from loopy_sam_ros.frontend.localization.place_search import Hint
from loopy_sam_ros.frontend.localization.wall_map import TRAIL_M, WallMap, only_place
from loopy_sam_ros.frontend.mapper import Mapper
from loopy_sam_ros.frontend.scans import loops
from loopy_sam_ros.frontend.scans.match import LEAST_WALL_POINTS
from loopy_sam_ros.frontend.scans.store import ScanStore
from loopy_sam_ros.frontend.scans.submap import Sought, Submap
from loopy_sam_ros.geometry import matrices, se2

CLOUD_STEP_M = 4.0
Sigmas = tuple[float, float]  # of a guess's place and heading


class Fit(NamedTuple):
    """Neither a tie nor a clash means that too little is in view of both."""

    pose: Floats
    tie: Tie | None = None
    is_clash: bool = False


class Scenery(Protocol):
    travels: Floats  # of each station
    poses: list[Floats]
    keyframes: list[int]
    path: Stand  # all that it was seen from
    reach: float  # how near to that path another map's station must come

    def query(self, station: int) -> Any: ...

    def align(self, other: Scenery, station: int, guess: Floats, sigmas: Sigmas) -> Fit: ...

    def search(self, other: Scenery, station: int, guess: Floats, sigmas: Sigmas) -> Floats | None:
        """The only place that fits within three sigmas."""

    def find(self, other: Scenery, stations: Sequence[int]) -> list[Floats | None]:
        """For each, the only place that fits in the whole map."""


def _every(travels: Sequence[float], step: float, first: int, end: int) -> list[int]:
    rows = np.unique(np.floor_divide(travels[first:end], step), return_index=True)[1]
    return list((first + rows).tolist())


class Walls:
    reach = loops.LEAST_OVERLAP_M

    def __init__(self, store: ScanStore, start: int, end: int) -> None:
        """Its stations are on the keyframes between these two variables, and the map ends there."""
        first, count = np.searchsorted(store.keyframes, [start, end]).tolist()
        self._store, poses = store, store.poses(range(count))
        rows = _every(store.travels, loops.QUERY_STEP_M, first, count)
        self._rows = [row for row in rows if store.cloud(row).wall_count >= LEAST_WALL_POINTS]
        self._centres = _every(store.travels, loops.SUBMAP_STEP_M, 0, count)
        self.travels = np.array(store.travels)[self._rows]
        self.poses = [matrices.from_planar(se2.as_pose(poses[row].tolist())) for row in self._rows]
        self.keyframes = [store.keyframes[row] for row in self._rows]
        self.path = Stand(poses[:, :2])
        self._submap = lru_cache(16)(self._make_submap)

    @cached_property
    def _map(self) -> WallMap:
        return WallMap(self._store)

    def query(self, station: int) -> loops.Query:
        return loops.Query(self._store, self._rows[station])

    def _make_submap(self, centre: int) -> Submap:
        return Submap(self._store.placed(loops.submap_rows(self._store, centre), centre))

    def _near(self, guess: Floats) -> tuple[int, Submap, se2.Pose]:
        """A submap's middle scan, the submap, and the guess in it."""
        row = self.path.nearest(complex(*guess[:2, 3]))[1]
        centre = self._centres[np.searchsorted(self._centres, row, "right") - 1]
        local = se2.between(self._store.pose(centre), matrices.planar(guess))
        return centre, self._submap(centre), local

    def _in_map(self, centre: int, pose: se2.Pose) -> Floats:
        return matrices.from_planar(se2.compose(self._store.pose(centre), pose))

    def align(self, other: Scenery, station: int, guess: Floats, sigmas: Sigmas) -> Fit:
        query, (centre, submap, start) = other.query(station), self._near(guess)
        pose = loops.aligned(query, submap, start, sigmas)
        overlap = submap.overlap(query.near_probes, pose)
        if not overlap.is_sound:
            return Fit(guess, None, overlap.is_wrong)
        earlier, motion, whitener = loops.measure_tie(query, pose, submap, self._store, centre)
        return Fit(
            self._in_map(centre, pose), Tie(earlier, query.anchor.keyframe, motion, whitener)
        )

    def search(self, other: Scenery, station: int, guess: Floats, sigmas: Sigmas) -> Floats | None:
        sought, (centre, submap, start) = other.query(station).sought, self._near(guess)
        window = 3 * sigmas[0], 3 * sigmas[1]
        found = submap.search(sought, start, window, loops.LEAD, loops.SEARCH_WORK)
        if found and found.is_unique and submap.overlap(sought.probes, found.pose).is_sound:
            return self._in_map(centre, found.pose)
        return None

    def find(self, other: Scenery, stations: Sequence[int]) -> list[Floats | None]:
        asked: list[Sought] = [other.query(each).sought_over(TRAIL_M) for each in stations]
        places: list[list[Any]] = [[] for _ in asked]
        for region in self._map.regions:  # the outer loop, since a region takes long to make
            for sought, found in zip(asked, places, strict=True):
                found.extend(self._map.search(sought, region))
        poses = [only_place(found, each.probes) for each, found in zip(asked, places, strict=True)]
        return [None if pose is None else matrices.from_planar(pose) for pose in poses]


class Clouds:
    """A station's pose has the map's axes."""

    reach = OVERLAP_M

    def __init__(self, mapper: LidarMapper, start: int, end: int) -> None:
        """As for walls."""
        self._keyframes = keyframes = mapper.keyframes
        first, count = np.searchsorted(keyframes.variables, [start, end]).tolist()
        self._places = Places(mapper.engine, keyframes, mapper.inventory)
        self._places.open_up_to(count)
        self.path = Stand(keyframes.path()[1][:count])
        self._rows = _every(keyframes.travels, CLOUD_STEP_M, first, count)
        self.keyframes = [keyframes.variables[row] for row in self._rows]
        self.travels = np.array(self._keyframes.travels)[self._rows]
        self.poses = list[Floats](np.eye(4) for _ in self._rows)
        for pose, row in zip(self.poses, self._rows, strict=True):
            pose[:3, 3] = self._keyframes.pose(row)[:3, 3]

    def query(self, station: int) -> Any:
        """With its keyframe, and that one's pose on the station."""
        row = self._rows[station]
        offset = matrices.inverse(self.poses[station]) @ self._keyframes.pose(row)
        return self._places.query_at(row), self._keyframes.variables[row], offset

    def align(self, other: Scenery, station: int, guess: Floats, sigmas: Sigmas) -> Fit:
        query, keyframe, offset = other.query(station)
        match = self._places.check(query, guess, (sigmas[0] + 0.2, sigmas[1] + 0.03))
        if match is None or not match.fit.is_sound:
            return Fit(guess, None, match is not None and match.fit.is_wrong)
        pose = match.pose @ offset
        motion = matrices.numbers_of(matrices.inverse(self._keyframes.pose(match.row)) @ pose)
        whitener = motion_whitener(turned(match.covariance, matrices.inverse(pose)))
        return Fit(
            match.pose, Tie(self._keyframes.variables[match.row], keyframe, motion, whitener)
        )

    def search(self, other: Scenery, station: int, guess: Floats, sigmas: Sigmas) -> Floats | None:
        match = self._places.find(other.query(station)[0], Hint(matrices.planar(guess), *sigmas))
        return match.pose if match else None

    def find(self, other: Scenery, stations: Sequence[int]) -> list[Floats | None]:
        matches = [self._places.find(other.query(station)[0], None) for station in stations]
        return [match.pose if match else None for match in matches]


def scenery_of(
    mapper: Mapper | LidarMapper, start: int = 0, end: int = sys.maxsize
) -> Scenery | None:
    """Of the keyframes between two variables. None if they have no stations."""
    found: Scenery | None = None
    if isinstance(mapper, LidarMapper):
        found = Clouds(mapper, start, end) if mapper.keyframes.clouds else None
    elif len(mapper.scans.store):
        found = Walls(mapper.scans.store, start, end)
    return found if found and found.poses else None
