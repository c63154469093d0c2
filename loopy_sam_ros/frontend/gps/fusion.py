"""Ties the map to the Earth.

Fixes are held until the path under them shows which way north is. The whole map then turns and
shifts onto them as one rigid body, and from there on each fix is a factor.
"""

from __future__ import annotations

import math
from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.gps.agreement import Agreement, Sample
from loopy_sam_ros.frontend.gps.alignment import GATE, fit_robustly
from loopy_sam_ros.frontend.gps.carrier import Carrier, Lever
from loopy_sam_ros.frontend.sensors.kinds.fix import FixMeasurement
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Loss

# The map is aligned once the heading is known this well, or this well when the input ends.
ALIGN_SIGMA_RAD = 0.15
LAST_CHANCE_SIGMA_RAD = 0.7
LEAST_HELD, MOST_HELD = 5, 600
# In squared sigmas of one fix: the most that a gradual error changes from one to the next.
GRADUAL = 2.0
LOSS_SCALE = 1.5
# When every fix has been a jump for this long, but alike, the map is wrong and not the receiver.
PATIENCE_S = 15.0
# A fix is judged again once this many later ones have had their say.
REVIEW_AFTER = 20
# A parked robot stops taking fixes when they add up to this many independent ones.
MOST_SHARE_PER_KEYFRAME = 3.0
# Farther from the datum, the flat map is stretched by over 4 cm in each kilometre.
MOST_DISTANCE_M = 100e3
# Once the receiver has shown a better status, a lesser one is at best this good.
LESSER_SIGMAS_M = {0: 1.0, 1: 0.5}
# A stated sigma stands unless the drive shows this many times as much.
UNDERSTATED = 2.0
MOST_REWEIGHED = 5000
# A warning needs this many fixes, of which this share is turned away.
LEAST_JUDGED, MOST_REJECTED = 30, 0.25


@dataclass(slots=True)
class _Placed:
    """A fix, with the antenna's place at that time in the frame of a keyframe."""

    measured: FixMeasurement
    keyframe: int
    lever: Lever
    position: tuple[float, float]


def _whitener(covariance: Floats) -> tuple[float, float, float, float]:
    """numpy's Cholesky takes ten times as long at this size."""
    (xx, xy), (_, yy) = covariance.tolist()
    rest = math.sqrt(max(yy - xy * xy / xx, 1e-12 * yy))
    return 1 / math.sqrt(xx), 0.0, -xy / xx / rest, 1 / rest


def _square(gap: Floats, covariance: Floats) -> float:
    (a, _, b, c), (x, y) = _whitener(covariance), gap.tolist()
    return float((a * x) ** 2 + (b * x + c * y) ** 2)


def fix_variance(graph: FactorGraph) -> float:
    """Of a typical fix in a graph, before it was weighted by its share. Zero with none."""
    table = max(
        map(graph.factors, (Factor.POSITION, Factor.POSITION_3D)),
        key=lambda each: len(each.indices),
    )
    if not len(table.indices):
        return 0.0
    shares = (graph.losses(table.indices.tolist())[:, 1] / LOSS_SCALE) ** 2
    return float(np.median(shares / table.information[:, 0, 0]))


class GpsFusion:
    def __init__(self, config: Config, carrier: Carrier, dropped: Counter[str]) -> None:
        self._carrier, self._dropped = carrier, dropped
        self._given = LocalFrame(*config.datum[:2]) if config.datum else None
        self._frame = self._given
        self._first: LocalFrame | None = None
        self.datum: LocalFrame | None = None
        self.altitude = math.nan
        self.fused = 0
        self._held: deque[_Placed] = deque(maxlen=MOST_HELD)
        self._unreviewed: deque[tuple[int, int, float]] = deque()
        self._keyframe, self._keyframe_share = -1, 0.0
        self._good_at = self._last_stamp = -math.inf
        self._last_gap: Floats = np.zeros(2)
        self._last_refused: Floats = np.zeros(2)
        self.agreement = Agreement()
        self._factors: dict[int, _Placed] = {}  # the newest, in case their noise changes
        self._best_status, self._widenings = 0, dict[int, float]()
        self.is_reweighed = False  # then the engine must restart
        self._judged = self._refused = 0
        self._scatter_m = 0.0  # of the held fixes about the path

    def adopt(self, datum: LocalFrame) -> None:
        """For a map that is aligned already."""
        self.datum = self._frame = self._given = datum

    def check(self, measured: FixMeasurement, driven: se2.Pose, *, has_landmarks: bool) -> bool:
        """Learn what the fixes are worth. `driven` is the base by the looks' motions alone.

        True if the agreement has new evidence.
        """
        fix, widenings = measured.fix, dict(self._widenings)
        self._first = self._first or LocalFrame(fix.latitude, fix.longitude)
        place = complex(*self._first.to_local(fix.latitude, fix.longitude))
        antenna = complex(*se2.compose(driven, measured.antenna)[:2])
        sigma = math.sqrt(measured.covariance.trace() / 2)
        is_new = self.agreement.add(
            Sample(fix.stamp, place, antenna, sigma, fix.status, has_landmarks)
        )
        if is_new:
            ratio, used = self.agreement.understatement(fix.status), widenings.get(fix.status, 1.0)
            ratio = ratio if ratio > UNDERSTATED else 1.0
            if max(ratio / used, used / ratio) > 1.3:
                widenings[fix.status] = ratio
        if fix.status > self._best_status or widenings != self._widenings:
            self._best_status, self._widenings = max(fix.status, self._best_status), widenings
            self._reweigh()
        return is_new

    def _noise(self, placed: _Placed) -> Floats:
        status = placed.measured.fix.status
        covariance = placed.measured.covariance * self._widenings.get(status, 1.0) ** 2
        least = LESSER_SIGMAS_M.get(status, 0.0) ** 2 if status < self._best_status else 0.0
        return covariance * max(1.0, 2 * least / covariance.trace()) if least else covariance

    def _reweigh(self) -> None:
        if self._factors:
            measurements, whiteners = zip(*map(self._row, self._factors.values()), strict=True)
            self._carrier.graph.rewrite_factors(list(self._factors), measurements, whiteners)
            self.is_reweighed = True

    def _row(self, placed: _Placed) -> tuple[tuple[float, ...], tuple[float, ...]]:
        whitener = _whitener(self._noise(placed) / placed.measured.share)
        return self._carrier.row(
            placed.position, placed.measured.fix.altitude, placed.lever, whitener
        )

    def warnings(self) -> list[str]:
        found = []
        if self.datum is None and self._scatter_m:
            found.append(
                f"GPS is not used: its fixes scatter by {self._scatter_m:.3g} m about the drive, "
                "far more than they state; check the receiver, and a simulator's units of noise"
            )
        elif self._judged >= LEAST_JUDGED and self._refused > MOST_REJECTED * self._judged:
            found.append(
                f"{self._refused / self._judged:.0%} of the GPS fixes contradict the map and were "
                "left out; check gps_mount, datum, the sky view and the odometry"
            )
        if not found and (ratio := max(self._widenings.values(), default=1.0)) > 2 * UNDERSTATED:
            found.append(
                f"the GPS fixes are {ratio:.3g} times as noisy as they state, and are weighted so; "
                "check the driver's covariance and its units, and gps_mount"
            )
        return found

    def take(self, measured: FixMeasurement) -> bool:
        """Take a fix at the newest keyframe. True if the graph changed."""
        fix, keyframe = measured.fix, self._carrier.newest
        if keyframe != self._keyframe:
            self._keyframe, self._keyframe_share = keyframe, 0.0
        if self._keyframe_share >= MOST_SHARE_PER_KEYFRAME:
            return False
        self._frame = self._frame or LocalFrame(fix.latitude, fix.longitude)
        lever = self._carrier.lever(measured)
        placed = _Placed(
            measured, keyframe, lever, self._frame.to_local(fix.latitude, fix.longitude)
        )
        self._judged += 1
        if (self._given or self.datum) and math.hypot(*placed.position) > MOST_DISTANCE_M:
            self._dropped["fix_far_from_datum"] += 1
            self._refused += 1
            return False
        if self.datum is None:
            self._held.append(placed)
        elif not self._fuse(placed):
            self._dropped["fix_jump"] += 1
            self._refused += 1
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
        noise = self._noise(placed)
        is_gradual = _square(gap - self._last_gap, noise) < GRADUAL
        is_overdue = stamp - self._good_at > PATIENCE_S
        if _square(gap, covariance + noise) < GATE:
            self._review()
            self._unreviewed.append(
                (self._add_factor(placed), placed.keyframe, placed.measured.share)
            )
        # An error that has built up slowly is no jump, and may well be the map's.
        elif is_gradual or (is_overdue and _square(gap - self._last_refused, noise) < GATE):
            self._add_factor(placed)
        else:
            self._last_refused = gap
            return False
        self._good_at, self._last_gap = stamp, gap
        return True

    def _innovation(self, placed: _Placed) -> tuple[Floats, Floats]:
        place, covariance = self._carrier.antenna(placed.keyframe, placed.lever)
        return np.subtract(placed.position, place), covariance

    def _review(self) -> None:
        """A jump gets through the gate when the pose is uncertain, as after an outage."""
        if len(self._unreviewed) < REVIEW_AFTER:
            return
        factor, keyframe, share = self._unreviewed.popleft()
        self._carrier.refresh(keyframe)
        if self._carrier.graph.squared_residuals([factor])[0] > GATE * share:
            self._carrier.graph.remove_factors([factor])
            self._dropped["fix_jump"] += 1
            self._factors.pop(factor, None)
            self.fused -= 1

    def _add_factor(self, placed: _Placed) -> int:
        loss = Loss.HUBER, LOSS_SCALE * math.sqrt(placed.measured.share)
        graph = self._carrier.graph
        factor = graph.add_factor(
            self._carrier.kind, placed.keyframe, -1, *self._row(placed), *loss
        )
        self.fused, self._factors[factor] = self.fused + 1, placed
        if len(self._factors) > MOST_REWEIGHED:
            del self._factors[next(iter(self._factors))]
        return factor

    def align(self, *, final: bool = False) -> bool:
        """Move the map onto the held fixes if they allow it. True if the engine must restart."""
        held = list(self._held)
        if len(held) < LEAST_HELD:
            return False
        points = self._carrier.antennas(
            [each.keyframe for each in held], [each.lever for each in held]
        )
        variances = np.array([self._noise(each).trace() / 2 for each in held])
        errors, inliers = fit_robustly(
            points, np.array([each.position for each in held]), variances
        )
        # Fixes that scatter by more than they state give no more of a heading than that allows.
        widening = float(np.median(errors)) / (2 * math.log(2))
        widening = widening if widening > UNDERSTATED**2 else 1.0
        is_junk = len(held) >= LEAST_JUDGED and widening > GATE
        self._scatter_m = math.sqrt(widening * np.median(variances)) if is_junk else 0.0
        variances *= widening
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
        self._carrier.move(motion, [(p.keyframe, p.lever, p.measured.fix.altitude) for p in fixes])
        for placed in fixes:
            self._add_factor(placed)
