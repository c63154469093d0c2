"""Whether a drive would have seen a tree at some place, had there been one.

How often it saw its own trees, by range and bearing, says how often it should have seen that one.
Where it kept scans or clouds, they must also show the place to be empty.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from loopy_sam_ros.arrays import Flags, Floats, Ints
from loopy_sam_ros.fleet.matching.stand import Points, Stand, columns
from loopy_sam_ros.fleet.merging.survey import Survey
from loopy_sam_ros.frontend.lidar.mapper import LidarMapper
from loopy_sam_ros.frontend.scans.occupancy import FREE, OCCUPIED, Raster, whole_raster
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.geometry.se3 import from_above
from loopy_sam_ros.graph.kinds import Variable

RANGES, BEARINGS = 10, 12
# A view is this much travel, in which a radian of turning counts as so many metres.
VIEW_M, RADIAN_M = 2.0, 2.0
# Where a sensor sees under this share of its trees, missing one says nothing.
LEAST_RATE = 0.3
# A tree must have had this many views in its own map, and have been missed in as many.
LEAST_VIEWS = LEAST_MISSES = 2.0
# Detections do not show that a place is empty. They are steady if all but this share of the trees
# were seen this easily, and then a tree must also have been missed in so many looks.
UNSTEADY_SHARE, STEADY_EASE, LEAST_MISSED_LOOKS = 0.02, 0.5, 10.0
# Otherwise things hide, or come and go. Missing a tree must then be this unlikely, in log odds.
LEAST_SURPRISE, LEAST_EASE = 12.0, 0.6
CELL_M, MOST_CELLS, MARGIN_M, LEAST_FREE_SHARE = 0.05, 100_000_000, 0.1, 0.6
TRUNK_HEIGHTS_M, GROUND_REACH_M, LEAST_TRUNK_POINTS = (0.8, 2.0), 2.0, 3


class Visibility:
    def __init__(self, survey: Survey) -> None:
        self._survey, self._poses = survey, from_above(survey.poses)
        self._path = KDTree(self._poses[:, :2])
        motions = se2.between_all(self._poses[:-1], self._poses[1:])
        travels = np.hypot(motions[:, 0], motions[:, 1]) + RADIAN_M * abs(motions[:, 2])
        self._views = np.append(travels, 0.0).clip(max=VIEW_M) / VIEW_M
        points, count = survey.stand.points, max(len(survey.stand), 1)
        keyframes, trees = np.divmod(
            np.unique(survey.sightings[0] * count + survey.sightings[1]), count
        )
        # In a map of several drives, a tree may have stood only during some.
        drives = np.cumsum(survey.mapper.keyframes.starts())
        stood = drives[keyframes] * count + trees
        ranges = abs(points[trees] - self._poses[keyframes, :2] @ (1, 1j))
        self._reach = float(np.quantile(ranges, 0.99)) if len(ranges) else 1.0
        keyframes, trees = keyframes[ranges < self._reach], trees[ranges < self._reach]
        cells, views = self._cells(keyframes, points[trees]), self._views[keyframes]
        passers, rows = self._passes(points)
        has_stood = np.isin(drives[passers] * count + rows, stood)
        passers, rows, size = passers[has_stood], rows[has_stood], RANGES * BEARINGS
        passed, passes = self._cells(passers, points[rows]), self._views[passers]
        self._rates = np.bincount(cells, views, size) / (np.bincount(passed, passes, size) + 0.5)
        self._rates[self._rates < LEAST_RATE] = 0
        # Of each of its own trees: the views that it had, and how they compare with the usual.
        self.views = np.bincount(trees, views * (self._rates[cells] > 0), len(points))
        usual = np.bincount(rows, passes * self._rates[passed], len(points))
        self.ease = (self.views / (usual + 1e-9)).clip(max=1.0)
        judged = self.ease[usual >= LEAST_VIEWS]
        self._is_steady = len(judged) > 0 and np.mean(judged < STEADY_EASE) <= UNSTEADY_SHARE
        self._looks_per_view = survey.landmarks.sightings.sum() / (views.sum() + 1e-9)

    def _cells(self, keyframes: Ints, points: Points) -> Ints:
        poses = self._poses[keyframes]
        rays = (points - poses[:, :2] @ (1, 1j)) * np.exp(-1j * poses[:, 2])
        rings = (abs(rays) / self._reach * RANGES).astype(int).clip(max=RANGES - 1)
        return np.asarray(
            rings * BEARINGS + (np.angle(rays) / math.tau % 1 * BEARINGS).astype(int) % BEARINGS
        )

    def _passes(self, points: Points) -> tuple[Ints, Ints]:
        """The rows of each keyframe and place that are within reach of each other."""
        near = self._path.sparse_distance_matrix(
            KDTree(columns(points)), self._reach, output_type="ndarray"
        )
        return near["i"], near["j"]

    def would_see(self, places: Floats, ease: Floats) -> Flags:
        """Trees at these x, y and z of its frame, which another map saw so easily."""
        points = places[:, :2] @ (1, 1j)
        keyframes, rows = self._passes(points)
        views, rates = (
            self._views[keyframes],
            ease[rows] * self._rates[self._cells(keyframes, points[rows])],
        )
        misses = np.bincount(rows, views * rates, len(places))
        if not self.is_blind:
            return np.asarray(misses >= LEAST_MISSES)
        if self._is_steady:
            is_sure = misses >= max(LEAST_MISSES, LEAST_MISSED_LOOKS / self._looks_per_view)
        else:
            is_sure = np.bincount(rows, -views * np.log1p(-rates), len(places)) >= LEAST_SURPRISE
        return np.asarray(is_sure & (ease >= LEAST_EASE))

    def is_empty(self, place: Floats, radius: float) -> bool:
        """As far as its scans or clouds say."""
        if self._survey.is_spatial:
            if self._stems.nearest(complex(*place[:2]))[0] < radius + 3 * MARGIN_M:
                return False
            points = (
                self._cloud.data[self._cloud.query_ball_point(place, GROUND_REACH_M + 1)] - place
            )
            is_trunk = np.hypot(*points[:, :2].T) < radius + MARGIN_M
            is_trunk &= (points[:, 2] > TRUNK_HEIGHTS_M[0]) & (points[:, 2] < TRUNK_HEIGHTS_M[1])
            return len(points) > 0 and is_trunk.sum() < LEAST_TRUNK_POINTS
        if self.is_blind or (raster := self._raster) is None:
            return True
        reach = math.ceil((radius + MARGIN_M) / raster.resolution)
        offsets = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
        middle = ((place[:2] - raster.corner) // raster.resolution).astype(int)[::-1]
        cells = middle + offsets[np.hypot(*offsets.T) <= reach]
        if cells.min() < 0 or (cells >= raster.cells.shape).any():
            return False
        found = raster.cells[tuple(cells.T)]
        return not (found == OCCUPIED).any() and (found == FREE).mean() >= LEAST_FREE_SHARE

    @property
    def is_blind(self) -> bool:
        """It has only detections, which do not show that a place is empty."""
        mapper = self._survey.mapper
        return not (isinstance(mapper, LidarMapper) or len(mapper.scans.store))

    @cached_property
    def _raster(self) -> Raster | None:
        mapper = self._survey.mapper
        assert not isinstance(mapper, LidarMapper)
        return whole_raster(mapper.scans.store, CELL_M, MOST_CELLS)

    @cached_property
    def _stems(self) -> Stand:
        """Those that are not confirmed too."""
        graph = self._survey.mapper.engine.graph
        return Stand(graph.values(graph.variables(Variable.POINT_3D)))

    @cached_property
    def _cloud(self) -> KDTree:
        mapper = self._survey.mapper
        assert isinstance(mapper, LidarMapper)
        return KDTree(
            mapper.keyframes.points(range(len(mapper.keyframes.clouds))), balanced_tree=False
        )
