"""Ties each new keyframe of a 3D map to an earlier pass, where there is one."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.engines.exact.protocol import Engine
from loopy_sam_ros.frontend.lidar.keyframes import SpatialKeyframes, turned
from loopy_sam_ros.frontend.lidar.search.places import OVERLAP_M, Match, Places
from loopy_sam_ros.frontend.lidar.search.submap import Query
from loopy_sam_ros.frontend.localization.place_search import Hint
from loopy_sam_ros.frontend.loop_log import Loop
from loopy_sam_ros.geometry import matrices
from loopy_sam_ros.graph.kinds import Loss

LEAST_GAP_M = 50.0  # of travel; the local map holds what is more recent
TIE_STEP_M, SAME_LOOP_M = 5.0, 15.0
# Real drift outgrows its covariance: by these shares of the travel since the last tie, in metres
# and in radians.
DRIFT_SHARES, MOST_DRIFT_M = (0.002, 0.00003), 10.0
NEAR_SIGMA_M = 0.35  # up to this, no search is needed
CLASHES_TO_WARN = 4


class SpatialLoops:
    def __init__(self, engine: Engine, keyframes: SpatialKeyframes, places: Places) -> None:
        self._engine, self._keyframes, self._places = engine, keyframes, places
        self.loops: list[Loop] = []
        self.ties = self.searches = 0
        self.tied_at = -math.inf  # the travel
        self.knows_old_ground = False  # well enough to tell its stems by their places
        self._clashes = 0
        self._clash_place: Floats | None = None

    def run(self, row: int, query: Callable[[], Query], query_from_keyframe: Floats) -> None:
        keyframes = self._keyframes
        travel, pose = keyframes.travels[row], keyframes.pose(row)
        self._places.open_up_to(bisect_left(keyframes.travels, travel - LEAST_GAP_M))
        old, distance = self._places.nearest(pose[:3, 3])
        self.knows_old_ground = False
        if distance > OVERLAP_M + 3 * MOST_DRIFT_M:
            self._clashes = 0
            return
        sigmas, guess = self._sigmas(old, row), pose @ matrices.inverse(query_from_keyframe)
        self.knows_old_ground = sigmas[0] < NEAR_SIGMA_M and not self._clashes
        if travel < self.tied_at + TIE_STEP_M or distance > OVERLAP_M + 3 * sigmas[0]:
            return
        asked, match = query(), None
        if sigmas[0] < NEAR_SIGMA_M:
            match = self._places.check(asked, guess, (sigmas[0] + 0.1, sigmas[1] + 0.01))
            if match is None or not (match.fit.is_sound or match.fit.is_wrong):
                self._clashes = 0
                return
        has_clashed = match is not None and match.fit.is_wrong
        if match is None or has_clashed:
            hint = Hint(matrices.planar(guess), sigmas[0] + has_clashed, sigmas[1] + 0.03)
            match = self._places.find(asked, hint)
            self.searches += match is not None
        self._clashes = 0 if match else self._clashes + has_clashed
        if self._clashes == CLASHES_TO_WARN:
            self._clash_place = pose[:3, 3]
        self.knows_old_ground = match is not None
        if match:
            self._tie(row, match, query_from_keyframe)

    def _sigmas(self, old: int, row: int) -> tuple[float, float]:
        """Of the new keyframe's place and heading, as seen from the old one."""
        keyframes, joint = self._keyframes, np.zeros((6, 12))
        first, second = keyframes.pose(old), keyframes.pose(row)
        joint[:3, :3], joint[:3, 6:9] = -np.eye(3), np.eye(3)
        joint[:3, 3:6] = matrices.cross_matrix(second[:3, 3] - first[:3, 3]) @ first[:3, :3]
        joint[3:, 3:6], joint[3:, 9:] = -first[:3, :3], second[:3, :3]
        covariance = self._engine.joint_covariance([keyframes.variables[at] for at in (old, row)])
        variances = abs((joint @ covariance @ joint.T).diagonal())
        since = keyframes.travels[row] - max(keyframes.travels[old], self.tied_at)
        shift = math.sqrt(variances[:3].max()) + DRIFT_SHARES[0] * since
        return min(shift, MOST_DRIFT_M), math.sqrt(variances[5]) + DRIFT_SHARES[1] * since

    def _tie(self, row: int, match: Match, query_from_keyframe: Floats) -> None:
        keyframes, pose = self._keyframes, match.pose @ query_from_keyframe
        moved = np.linalg.norm(pose[:3, 3] - keyframes.pose(row)[:3, 3])
        motion = matrices.inverse(keyframes.pose(match.row)) @ pose
        covariance = turned(match.covariance, matrices.inverse(pose))
        keyframes.link(match.row, row, motion, covariance, Loss.HUBER)
        self._engine.update()
        if moved > 3 * NEAR_SIGMA_M:  # whatever is looked up next must have followed
            self._engine.estimate()
            self._engine.restart()
            self._engine.estimate()
        if keyframes.travels[row] > self.tied_at + SAME_LOOP_M:
            self.loops.append(Loop(keyframes.variables[row], keyframes.variables[match.row]))
        self.tied_at, self.ties = keyframes.travels[row], self.ties + 1

    def warnings(self) -> list[str]:
        if self._clash_place is None:
            return []
        x, y, _ = self._clash_place
        text = (
            f"near x {x:.0f}, y {y:.0f} the lidar contradicts an earlier pass, so things may be "
            "mapped twice; unless the place has changed, check the lidar's point times and mount"
        )
        return [text]
