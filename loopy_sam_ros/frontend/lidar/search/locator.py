"""Finds the robot in a 3D map that does not change, tracks it, and notices when it is lost."""

from __future__ import annotations

import math

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.estimates import State
from loopy_sam_ros.frontend.lidar.keyframes import SpatialKeyframes, carried, turned
from loopy_sam_ros.frontend.lidar.search.places import BENDING, Match, Places
from loopy_sam_ros.frontend.lidar.search.submap import Query
from loopy_sam_ros.frontend.localization.place_search import Hint
from loopy_sam_ros.geometry import matrices

MOST_CLASHES, LOST_SIGMA_M, UNCONFIRMED_M = 2, 1.5, 60.0
LOST_VARIANCES = np.repeat([1.0, 0.1], 3) ** 2
GUESSED_HEIGHT_M, GUESSED_TILT_RAD = 1.0, 0.1
# Each search that fails makes the wait for the next longer, up to a limit.
WAIT_GROWTH, LONGEST_WAIT_S = 0.3, 10.0


class Locator:
    def __init__(self, keyframes: SpatialKeyframes, places: Places) -> None:
        self._keyframes, self._places = keyframes, places
        places.open_up_to(len(keyframes))
        self.state = State.SEARCHING
        self.map_from_odom: Floats | None = None
        self.covariance: Floats = np.zeros((6, 6))  # of the last stretch's start, from `row`
        self.row = 0  # the nearest keyframe
        self.unconfirmed_m = 0.0
        self.hint: Hint | None = None  # from the user, and not yet taken
        self.gps_hint: Hint | None = None
        self._clashes, self._wait, self._due = 0, 0.0, -math.inf

    def take_hint(self, odom_from_base: Floats, level_from_odom: Floats) -> None:
        if (hint := self.hint) is None:
            return
        level = level_from_odom @ odom_from_base
        self.row = self._places.nearest(np.array(hint.pose[:2]))[0]
        pose = (
            matrices.from_planar(hint.pose)
            @ matrices.inverse(matrices.from_planar(matrices.planar(level)))
            @ level
        )
        pose[2, 3] = self._keyframes.pose(self.row)[2, 3]
        self.map_from_odom, self.state = pose @ matrices.inverse(odom_from_base), State.GUESSING
        shift, tilt = hint.position_sigma, GUESSED_TILT_RAD
        self.covariance = (
            np.diag([shift, shift, GUESSED_HEIGHT_M, tilt, tilt, hint.heading_sigma]) ** 2
        )
        self.hint, self.unconfirmed_m, self._wait, self._due = None, 0.0, 0.0, -math.inf

    def look(self, query: Query, query_from_odom: Floats, stamp: float) -> None:
        hint = self.gps_hint
        if self.map_from_odom is not None:
            guess = self.map_from_odom @ matrices.inverse(query_from_odom)
            sigmas = np.sqrt(self.covariance.diagonal())
            hint = Hint(matrices.planar(guess), max(sigmas[:2].max(), 0.5), max(sigmas[5], 0.05))
            if self.state == State.LOCALIZED:
                match = self._places.check(
                    query, guess, (sigmas[:3].max() + 0.05, sigmas[3:].max() + 0.01)
                )
                self._track(match, query_from_odom)
        if self.state == State.LOCALIZED or stamp < self._due:
            return
        self._due, self._wait = stamp + self._wait, min(self._wait + WAIT_GROWTH, LONGEST_WAIT_S)
        match = self._places.find(query, hint)
        if match is None and hint is not None:
            match = self._places.find(query, None)
        if match is not None:
            self.covariance = np.diag(LOST_VARIANCES)
            self._accept(match, query_from_odom)

    def _track(self, match: Match | None, query_from_odom: Floats) -> None:
        if match and match.fit.is_sound:
            self._accept(match, query_from_odom)
            return
        self._clashes += bool(match and match.fit.is_wrong)
        is_vague = self.covariance[:2, :2].trace() > LOST_SIGMA_M**2
        if self._clashes >= MOST_CLASHES or is_vague or self.unconfirmed_m > UNCONFIRMED_M:
            self.state, self.covariance = State.LOST, self.covariance + np.diag(LOST_VARIANCES)

    def _accept(self, match: Match, query_from_odom: Floats) -> None:
        """Matches share the submap's errors, so each sigma is just the lesser of two."""
        own = match.covariance
        scale = np.sqrt(((self.covariance + BENDING).diagonal() / own.diagonal()).clip(max=1))
        self.covariance = own * np.outer(scale, scale)
        self.state, self.row, self.map_from_odom = (
            State.LOCALIZED,
            match.row,
            match.pose @ query_from_odom,
        )
        self.unconfirmed_m = self._wait = self._clashes = 0

    def advance(self, motion: Floats, drift: Floats) -> None:
        """By a shift and a drift on the odometry's axes."""
        if self.map_from_odom is not None:
            shift = self.map_from_odom[:3, :3] @ motion
            self.covariance = carried(self.covariance, shift) + turned(drift, self.map_from_odom)
            self.unconfirmed_m += float(np.linalg.norm(motion))
