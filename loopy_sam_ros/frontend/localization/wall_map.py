"""The scans of a map that does not change, arranged for tracking in and for searching."""

from __future__ import annotations

import math
from collections import deque
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial import KDTree

from loopy_sam_ros.arrays import Ints
from loopy_sam_ros.frontend.localization.place_search import Hint
from loopy_sam_ros.frontend.scans.cloud import Cloud
from loopy_sam_ros.frontend.scans.match import ScanMatch
from loopy_sam_ros.frontend.scans.store import SPACING_M, ScanStore
from loopy_sam_ros.frontend.scans.submap import Found, Sought, Submap, cell_size
from loopy_sam_ros.geometry import se2

# Tracking uses so many scans from within this distance, and chooses them anew after this travel.
NEAR_SCANS, NEAR_M, REFRESH_M = 100, 12.0, 2.0
# A search goes through square regions, each with the scans from within a margin of it.
REGION_M, MARGIN_M, REGION_SCANS, REGIONS_AT_ONCE = 40.0, 12.0, 1000, 4
TRAIL_M, LEAST_TRAIL_M = 25.0, 3.0
LEAD, SEARCH_WORK, HINT_SIGMAS = 0.15, 400_000_000, 4.0
# Rooms look alike, so a place must score this share of its probes, or else this much.
LEAST_SHARE, SURE_SCORE = 0.55, 95.0
# With no hint, it must be found again after this much travel.
CONFIRMING_M, AGREEMENT_M, AGREEMENT_RAD = 1.0, 0.5, 0.05


def _spread(rows: Ints, count: int) -> list[int]:
    return list(np.sort(rows)[:: math.ceil(len(rows) / count)].tolist()) if len(rows) else []


class WallMap:
    def __init__(self, store: ScanStore) -> None:
        self._store, self._poses = store, store.poses(range(len(store)))
        self._tree = KDTree(self._poses[:, :2])
        self._near: tuple[se2.Pose, Submap | None] | None = None
        self.region = lru_cache(maxsize=2 * REGIONS_AT_ONCE)(self._make_region)

    def near(self, pose: se2.Pose) -> Submap | None:
        if self._near is None or math.dist(pose[:2], self._near[0][:2]) > REFRESH_M:
            distances, rows = self._tree.query(
                pose[:2], 3 * NEAR_SCANS, distance_upper_bound=NEAR_M
            )
            self._near = pose, self._submap(_spread(rows[distances < math.inf], NEAR_SCANS))
        return self._near[1]

    def allows(self, cloud: Cloud, pose: se2.Pose) -> bool:
        """A place that trunks have suggested. Where they are most of the scan, they decide."""
        if cloud.trunk_share > 0.5 or (submap := self.near(pose)) is None:
            return cloud.trunk_share > 0.5
        return submap.overlap(cloud.thinned(submap.cell), pose).is_sound

    @cached_property
    def regions(self) -> list[tuple[float, float]]:
        """Their centres."""
        low, high = self._tree.mins, self._tree.maxes
        start = (low + high - REGION_M * np.ceil((high - low + 1) / REGION_M)) / 2
        squares = np.unique((self._poses[:, :2] - start) // REGION_M, axis=0)
        return [(x, y) for x, y in (start + REGION_M * (squares + 0.5)).tolist()]

    def search(self, sought: Sought, centre: tuple[float, float]) -> list[tuple[Found, Submap]]:
        """The best place in one region, if there is one."""
        submap, window = self.region(centre), (REGION_M / 2, math.pi)
        if submap is None:
            return []
        found = submap.search(sought, (*centre, 0.0), window, LEAD, SEARCH_WORK, _least(sought))
        return [(found, submap)] if found else []

    def _make_region(self, centre: tuple[float, float]) -> Submap | None:
        rows = self._tree.query_ball_point(centre, REGION_M / 2 + MARGIN_M, p=math.inf)
        return self._submap(_spread(np.array(rows, int), REGION_SCANS))

    def _submap(self, rows: list[int]) -> Submap | None:
        scans = [(self._store.cloud(row), se2.as_pose(self._poses[row].tolist())) for row in rows]
        return Submap(scans) if scans else None


class WallSearch:
    """Looks for the latest scans in the map. A large map is gone through over several calls."""

    def __init__(self, walls: WallMap) -> None:
        self._walls = walls
        self._trail: deque[tuple[Cloud, se2.Pose, float]] = deque()  # in the local map
        self._here: tuple[se2.Pose, float] = se2.IDENTITY, 0.0
        self._pending: list[tuple[float, float]] = []
        self._round: tuple[Sought, se2.Pose, float] | None = (
            None  # what is sought, from where and when
        )
        self._places: list[tuple[Found, Submap]] = []
        self._proposal: se2.Pose | None = None  # map_from_local

    def follow(self, match: ScanMatch) -> None:
        trail, self._here = self._trail, (match.pose, match.travel)
        if not trail or match.travel > trail[-1][2] + SPACING_M:
            trail.append((match.cloud, match.pose, match.travel))
        while trail[0][2] < match.travel - TRAIL_M:
            trail.popleft()

    def find(self, cloud: Cloud, hint: Hint | None) -> se2.Pose | None:
        """`cloud` is the latest scan."""
        is_close = hint and hint.position_sigma < REGION_M / 2 / HINT_SIGMAS
        if hint and is_close and (submap := self._walls.near(hint.pose)):
            window = (
                HINT_SIGMAS * hint.position_sigma,
                min(HINT_SIGMAS * hint.heading_sigma, math.pi),
            )
            sought = self._sought(cloud, submap.cell)
            found = submap.search(sought, hint.pose, window, LEAD, SEARCH_WORK, _least(sought))
            if found and found.is_unique and submap.overlap(sought.probes, found.pose).is_sound:
                return found.pose
        return self._find_anywhere(cloud)

    def _sought(self, cloud: Cloud, cell: float) -> Sought:
        earlier = [(each, se2.between(self._here[0], pose)) for each, pose, _ in self._trail]
        return Sought.of([(cloud, se2.IDENTITY), *earlier], cell)

    def _find_anywhere(self, cloud: Cloud) -> se2.Pose | None:
        here, travel = self._here
        if not self._pending:
            last = self._round[2] if self._round else -math.inf
            if not self._trail or travel < max(
                self._trail[0][2] + LEAST_TRAIL_M, last + CONFIRMING_M
            ):
                return None
            self._pending, self._places = list(self._walls.regions), []
            self._round = self._sought(cloud, cell_size([(cloud, here)])), here, travel
        assert self._round is not None
        sought, then, _ = self._round
        for _ in range(min(len(self._pending), REGIONS_AT_ONCE)):
            self._places += self._walls.search(sought, self._pending.pop())
        if self._pending or (pose := only_place(self._places, sought.probes)) is None:
            return None
        earlier, self._proposal = self._proposal, se2.compose(pose, se2.inverse(then))
        if earlier and _agree(se2.compose(earlier, then), pose):
            return se2.compose(self._proposal, here)
        return None


def only_place(places: list[tuple[Found, Submap]], probes: Cloud) -> se2.Pose | None:
    if not places:
        return None
    best, submap = max(places, key=lambda place: place[0].score)
    rivals = [found.score for found, _ in places if not _agree(found.pose, best.pose)]
    is_unique = best.is_unique and max(rivals, default=0.0) < (1 - LEAD) * best.score
    return best.pose if is_unique and submap.overlap(probes, best.pose).is_clean else None


def _least(sought: Sought) -> float:
    return min(LEAST_SHARE * len(sought.probes), SURE_SCORE)


def _agree(first: se2.Pose, second: se2.Pose) -> bool:
    x, y, turn = se2.between(first, second)
    return math.hypot(x, y) < AGREEMENT_M and abs(turn) < AGREEMENT_RAD
