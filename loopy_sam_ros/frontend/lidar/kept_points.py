"""Decides which points the map keeps, and takes back those that prove to have moved."""

from __future__ import annotations

from collections import deque

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.frontend.lidar.keeper import Keeper
from loopy_sam_ros.frontend.lidar.keyframes import SpatialKeyframes
from loopy_sam_ros.frontend.lidar.tracking.odometry import Placed
from loopy_sam_ros.geometry import matrices

# A place is kept anew after this much travel. One that was struck only briefly is forgotten sooner.
KEPT_M, BRIEFLY_KEPT_M, RECENT_M = 50.0, 12.0, 8.0
LOOK_THROUGH_EVERY = 2  # views
CLOUDS_IN_DOUBT = 20


class KeptPoints:
    def __init__(self, keyframes: SpatialKeyframes) -> None:
        self._keyframes, self._keeper = keyframes, Keeper()
        self._views = self._taken = 0
        self._serials: deque[Ints] = deque(maxlen=CLOUDS_IN_DOUBT)  # of the newest clouds' points

    def add(self, placed: Placed, stamp: float, travel: float) -> None:
        self._views += 1
        if self._views % LOOK_THROUGH_EVERY == 0:
            self._keeper.look_through(placed.points, placed.sensor)
        self._keeper.add(placed.points, placed.sensor, stamp, travel)

    def recent(self, travel: float) -> Floats:
        """In the odometry's frame."""
        return self._keeper.seen_since(travel - RECENT_M)

    def hang_from(self, row: int, keyframe_from_odom: Floats, *, is_cut_short: bool) -> None:
        """A map of a sweep or two keeps all their points."""
        clouds, gone = self._keyframes.clouds, self._keeper.withdraw()
        for back in range(-len(self._serials), 0):
            stays = ~np.isin(self._serials[back], gone)
            clouds[back], self._serials[back] = clouds[back][stays], self._serials[back][stays]
        points = self._keeper.take(is_cut_short and not any(map(len, clouds)))
        self._keyframes.add_cloud(row, matrices.apply(keyframe_from_odom, points))
        self._serials.append(self._taken + 1 + np.arange(len(points)))
        self._taken += len(points)

    def forget(self, travel: float) -> None:
        self._keeper.forget(travel - BRIEFLY_KEPT_M, travel - KEPT_M)
