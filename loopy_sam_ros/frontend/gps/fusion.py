"""Ties the map to the Earth.

Fixes are held until the path under them shows which way north is. The whole map then turns and
shifts onto them as one rigid body, and from there on each fix is a factor.
"""

from __future__ import annotations

import math
from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from loopy_sam_ros.arrays import Flags, Floats
from loopy_sam_ros.config import Config
from loopy_sam_ros.engines.bounded.engine import BoundedEngine
from loopy_sam_ros.frontend.keyframes import Keyframes
from loopy_sam_ros.frontend.sensors.kinds.fix import FixMeasurement
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.graph.kinds import Factor, Loss, Variable

# The map is aligned once the heading is known this well, or this well when the input ends.
ALIGN_SIGMA_RAD = 0.15
LAST_CHANCE_SIGMA_RAD = 0.7
LEAST_HELD, MOST_HELD = 5, 600
# In squared sigmas of one fix. Beyond the gate it is a jump; the loss discounts it well before.
GATE = 13.8
GRADUAL = 2.0
LOSS_SCALE = 1.5
# When every fix has been a jump for this long, the map is wrong and not the receiver.
PATIENCE_S = 15.0
# A fix is judged again once this many later ones have had their say.
REVIEW_AFTER = 20
# A parked robot stops taking fixes when they add up to this many independent ones.
MOST_SHARE_PER_KEYFRAME = 3.0
# Farther from the datum, the flat map is stretched by over 4 cm in each kilometre.
MOST_DISTANCE_M = 100e3


@dataclass(slots=True)
class _Placed:
    """A fix, with the antenna's place at that time in the frame of a keyframe."""

    measured: FixMeasurement
    keyframe: int
    lever: se2.Pose
    position: tuple[float, float]


def _whitener(covariance: Floats) -> tuple[float, float, float, float]:
    """numpy's Cholesky takes ten times as long at this size."""
    (xx, xy), (_, yy) = covariance.tolist()
    rest = math.sqrt(max(yy - xy * xy / xx, 1e-12 * yy))
    return 1 / math.sqrt(xx), 0.0, -xy / xx / rest, 1 / rest


def _square(gap: Floats, covariance: Floats) -> float:
    (a, _, b, c), (x, y) = _whitener(covariance), gap.tolist()
    return float((a * x) ** 2 + (b * x + c * y) ** 2)


def fit_robustly(points: Floats, targets: Floats, variances: Floats) -> tuple[se2.Pose, Flags]:
    """The rigid motion that carries most points onto their targets, and which those are."""
    source, target = points @ (1, 1j), targets @ (1, 1j)
    # Each pair of fixes half the list apart proposes a motion; the least median error wins.
    half = len(source) // 2
    first = np.arange(0, half, 1 + half // 30)
    spans = [ends[first + half] - ends[first] for ends in (source, target)]
    turns = np.exp(1j * np.angle(spans[1] * spans[0].conj()))[:, None]
    squares = abs((source - source[first, None]) * turns + target[first, None] - target) ** 2
    errors = squares[np.median(squares, axis=1).argmin()] / variances
    for _ in range(3):
        inliers = errors <= max(GATE, np.median(errors))
        motion = se2.fit_rigid(points[inliers], targets[inliers])
        errors = np.square(se2.transform_points(motion, points) - targets).sum(axis=1) / variances
    return motion, inliers


class GpsFusion:
    def __init__(
        self, config: Config, engine: BoundedEngine, keyframes: Keyframes, dropped: Counter[str]
    ) -> None:
        self._engine, self._keyframes, self._dropped = engine, keyframes, dropped
        self._given = LocalFrame(*config.datum[:2]) if config.datum else None
        self._frame = self._given
        self.datum: LocalFrame | None = None
        self.altitude = math.nan
        self.fused = 0
        self._held: deque[_Placed] = deque(maxlen=MOST_HELD)
        self._unreviewed: deque[tuple[int, int, float]] = deque()
        self._keyframe, self._keyframe_share = -1, 0.0
        self._good_at = self._last_stamp = -math.inf
        self._last_gap: Floats = np.zeros(2)

    def adopt(self, datum: LocalFrame) -> None:
        """For a map that is aligned already."""
        self.datum = self._frame = self._given = datum

    def take(self, measured: FixMeasurement) -> bool:
        """Take a fix at the newest keyframe. True if the graph changed."""
        fix, keyframe = measured.fix, self._keyframes.newest
        if keyframe != self._keyframe:
            self._keyframe, self._keyframe_share = keyframe, 0.0
        if self._keyframe_share >= MOST_SHARE_PER_KEYFRAME:
            return False
        self._frame = self._frame or LocalFrame(fix.latitude, fix.longitude)
        lever = se2.compose(self._keyframes.motion_to(measured.odom_from_base), measured.antenna)
        placed = _Placed(
            measured, keyframe, lever, self._frame.to_local(fix.latitude, fix.longitude)
        )
        if (self._given or self.datum) and math.hypot(*placed.position) > MOST_DISTANCE_M:
            self._dropped["fix_far_from_datum"] += 1
            return False
        if self.datum is None:
            self._held.append(placed)
        elif not self._fuse(placed):
            self._dropped["fix_jump"] += 1
            return False
        self._keyframe_share += measured.share
        self.altitude = fix.altitude
        return self.datum is not None

    def _fuse(self, placed: _Placed) -> bool:
        stamp = placed.measured.fix.stamp
        if stamp - self._last_stamp > PATIENCE_S:  # an outage does not use up the patience
            self._good_at = stamp
        self._last_stamp = stamp
        gap, covariance = self._innovation(placed)
        change = gap - self._last_gap
        is_gradual = _square(change, placed.measured.covariance) < GRADUAL
        if _square(gap, covariance + placed.measured.covariance) < GATE:
            self._review()
            self._unreviewed.append(
                (self._add_factor(placed), placed.keyframe, placed.measured.share)
            )
        # An error that has built up slowly is no jump, and may well be the map's.
        elif is_gradual or stamp - self._good_at > PATIENCE_S:
            self._add_factor(placed)
        else:
            return False
        self._good_at, self._last_gap = stamp, gap
        return True

    def _innovation(self, placed: _Placed) -> tuple[Floats, Floats]:
        pose = se2.as_pose(self._engine.value(placed.keyframe))
        x, y, _ = se2.compose(pose, placed.lever)
        jacobian = se2.lever_jacobian(x - pose[0], y - pose[1])[:2]
        covariance = jacobian @ self._engine.marginal(placed.keyframe) @ jacobian.T
        return np.subtract(placed.position, (x, y)), covariance

    def _review(self) -> None:
        """A jump gets through the gate when the pose is uncertain, as after an outage."""
        if len(self._unreviewed) < REVIEW_AFTER:
            return
        factor, keyframe, share = self._unreviewed.popleft()
        self._engine.value(keyframe)  # brings the graph's value up to date
        if self._engine.graph.squared_residuals([factor])[0] > GATE * share:
            self._engine.graph.remove_factors([factor])
            self._dropped["fix_jump"] += 1
            self.fused -= 1

    def _add_factor(self, placed: _Placed) -> int:
        measured = placed.measured
        self.fused += 1
        return self._engine.graph.add_factor(
            Factor.POSITION,
            placed.keyframe,
            -1,
            (*placed.position, *placed.lever[:2]),
            _whitener(measured.covariance / measured.share),
            Loss.HUBER,
            LOSS_SCALE * math.sqrt(measured.share),
        )

    def align(self, *, final: bool = False) -> bool:
        """Move the map onto the held fixes if they allow it. True if the engine must restart."""
        held = list(self._held)
        if len(held) < LEAST_HELD:
            return False
        poses = self._engine.values([each.keyframe for each in held])
        points = se2.compose_all(poses, np.array([each.lever for each in held]))[:, :2]
        variances = np.array([each.measured.covariance.trace() / 2 for each in held])
        _, inliers = fit_robustly(points, np.array([each.position for each in held]), variances)
        weights = (np.array([each.measured.share for each in held]) / variances)[inliers]
        points = points[inliers]
        spread = np.square(points - np.average(points, axis=0, weights=weights)).sum(axis=1)
        if weights @ spread < (LAST_CHANCE_SIGMA_RAD if final else ALIGN_SIGMA_RAD) ** -2:
            return False
        self._dropped.update(["fix_jump"] * int((~inliers).sum()))
        self._move_map([each for each, fits in zip(held, inliers, strict=True) if fits], points)
        self._held.clear()
        return True

    def _move_map(self, fixes: list[_Placed], points: Floats) -> None:
        first = fixes[0].measured.fix
        self.datum = self._frame = self._given or LocalFrame(first.latitude, first.longitude)
        for placed in fixes:
            placed.position = self.datum.to_local(
                placed.measured.fix.latitude, placed.measured.fix.longitude
            )
        motion = se2.fit_rigid(points, np.array([placed.position for placed in fixes]))
        graph = self._engine.estimate()
        poses, landmarks = graph.variables(Variable.POSE), graph.variables(Variable.POINT)
        graph.set_values(poses, se2.compose_all(np.array(motion), graph.values(poses)))
        graph.set_values(landmarks, se2.transform_points(motion, graph.values(landmarks)))
        self._keyframes.release_anchor()
        for placed in fixes:
            self._add_factor(placed)
