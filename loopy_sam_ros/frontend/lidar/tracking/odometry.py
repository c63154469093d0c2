"""Follows the robot by registering each sweep to a local map. Its frame is the first pose."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.frontend.lidar.tracking.inertial import Inertial
from loopy_sam_ros.frontend.lidar.tracking.motion import (
    KNOTS,
    SHARES,
    USUAL_PERIOD_S,
    Guess,
    MotionModel,
)
from loopy_sam_ros.frontend.lidar.tracking.points import deskewed, thinned
from loopy_sam_ros.frontend.lidar.tracking.registration import Registration, register, rigid_prior
from loopy_sam_ros.frontend.lidar.tracking.voxels import VoxelMap
from loopy_sam_ros.frontend.moment import Sweep
from loopy_sam_ros.geometry import matrices, rigid, se2

# Nearer returns are of the robot, or of whoever carries the sensor.
NEAREST_M, FARTHEST_M = 0.8, 80.0
DENSE_CELL_M, MOST_DENSE, SPARSE_CELL_M, MOST_SPARSE, TRIAL_POINTS = 0.1, 30_000, 0.25, 4000, 600
LEAST_POINTS = 100
# The local map keeps what was seen within this much travel; voxels with few points, less.
MEMORY_M, UNSURE_MEMORY_M, FORGETTING_PERIOD_M = 40.0, 10.0, 4.0
# Sweeps count as new views after this much travel, or while fewer than so many were from here.
NEW_VIEW_M, VIEWS_AT_REST = 0.05, 12
# A sweep need not start quite where the one before ended.
SEAM_VARIANCES = np.repeat([0.003, 0.0007], 3) ** 2
# Other starts are tried when fewer than this share of the usual number of points fit.
SUSPICIOUS, LEAD, FAILED = 0.7, 1.1, 0.35
TRIAL_TWISTS = [
    *((x, 0, 0, 0, 0, 0) for x in (-1.5, -0.7, 0.7, 1.5, 2.3, 3.1)),
    *((0, y, 0, 0, 0, 0) for y in (-0.8, 0.8)),
    *((0, 0, 0, 0, 0, yaw) for yaw in (-0.3, -0.15, 0.15, 0.3)),
]
FAILED_VARIANCES = np.repeat([0.2, 0.03], 3) ** 2
# Of a sweep's variance, this share stays in the local map. Along a free direction, errors of pace
# persist for so many sweeps.
LASTING_SHARE, PERSISTENCE = 0.05, 20.0
LONGEST_COAST_S, MOST_FAILURES = 3.0, 3
# A sweep that comes so many usual periods late shows a gap; this share of gaps gets a warning.
GAP_PERIODS, MOST_GAPS = 1.7, 0.15
_SURE = rigid_prior((0.02, 0.005))[6:, 6:]


@dataclass(slots=True)
class Placed:
    """One sweep in the odometry's frame."""

    pose: Floats  # the base at the stamp
    points: Floats
    sensor: Floats  # where the lidar was
    drift: Floats  # the covariance of the twist that it has added to all that follows
    lift: (
        Floats | None
    )  # the integral of the accelerations since the sweep before, less the motion's
    is_new_view: bool


def _spread(points: Floats, count: int) -> Floats:
    if len(points) <= count:
        return points
    return points.take(np.linspace(0, len(points) - 1, count).astype(int), axis=0)


def _corrected(knots: Floats, twists: Floats, centre: Floats) -> Floats:
    mixed, moved = np.outer(1 - SHARES, twists[:6]) + np.outer(SHARES, twists[6:]), knots.copy()
    moved[:, :3, 3] -= centre
    moved[:, :3] = matrices.turns(mixed[:, 3:]) @ moved[:, :3]
    moved[:, :3, 3] += centre + mixed[:, :3]
    return moved


class LidarOdometry:
    def __init__(self) -> None:
        self.voxels, self.inertial, self._model = VoxelMap(), Inertial(), MotionModel()
        self.travel = self._forgotten_at = 0.0
        self._since_view: Floats = np.zeros(6)
        self._pose: Floats = np.eye(4)  # at the end of the last sweep
        self._covariance: Floats = np.zeros((6, 6))
        self._velocity: Floats | None = None
        self._end = math.nan
        self._wheels: se2.Pose | None = None
        self._first: tuple[Floats, Floats] | None = None  # until the pace is known: points, mount
        self._usual, self._views = math.inf, 0
        self._coasted = self._longest_coast = 0.0
        self._sweeps = self._thin_sweeps = self._failures = self._gaps = 0
        self._periods: deque[float] = deque(maxlen=50)

    def follow(self, sweep: Sweep) -> Placed:
        self.inertial.add(sweep.inertial)
        start = sweep.end - USUAL_PERIOD_S if math.isnan(self._end) else self._end
        seconds = max(sweep.end - start, 1e-3)
        if len(sweep.reading.points):
            self._periods.append(seconds)
            self._gaps += seconds > GAP_PERIODS * sorted(self._periods)[len(self._periods) // 4]
        mount = matrices.from_numbers(rigid.numbers_of(sweep.base_from_lidar))
        dense = self._returns(sweep, start, seconds)
        sparse = _spread(thinned(dense, SPARSE_CELL_M), MOST_SPARSE)
        wheels, self._wheels, self._end = self._wheels, sweep.wheels, start + seconds
        driven = None
        if wheels and sweep.wheels:
            driven = matrices.twist_of(matrices.from_planar(se2.between(wheels, sweep.wheels)))
        turns = self.inertial.turns(start + seconds * SHARES)
        if self._first and len(sparse):
            self._find_pace(self._first, sparse, mount, seconds, driven)
        guess = self._model.predict(seconds, driven, turns)
        knots, drift = self._register(guess, sparse, mount, seconds)
        if len(dense) and not len(self.voxels):
            self._first = dense, mount
        points = deskewed(dense, knots @ mount)
        share = min(max((sweep.reading.stamp - start) / seconds, 0.0), 1.0) * (KNOTS - 1)
        before = min(int(share), KNOTS - 2)
        pose = knots[before] + (share - before) * (knots[before + 1] - knots[before])
        lift, is_new_view = self._lift(knots, start, seconds), self._advance(knots, points)
        return Placed(
            matrices.from_numbers(matrices.numbers_of(pose)),
            points,
            (knots[KNOTS // 2] @ mount)[:3, 3],
            drift * (is_new_view or self._coasted > 0),
            lift,
            is_new_view,
        )

    def _returns(self, sweep: Sweep, start: float, seconds: float) -> Floats:
        """In the lidar's frame, each with its share of the time."""
        reading = sweep.reading
        with np.errstate(all="ignore"):
            squares = np.einsum("ij,ij->i", reading.points, reading.points)
            rows = np.flatnonzero((squares > NEAREST_M**2) & (squares < FARTHEST_M**2))
        self._sweeps += len(squares) > 0
        self._thin_sweeps += len(squares) > 0 and len(rows) < LEAST_POINTS
        points: Floats = np.ones((len(rows) * (len(rows) >= LEAST_POINTS), 4))
        if len(points):
            points[:, :3] = reading.points.take(rows, axis=0)
            if reading.times is not None:
                points[:, 3] = (reading.times[rows] + (reading.stamp - start)) / seconds
        if len(points) > MOST_DENSE:
            points = _spread(thinned(points, DENSE_CELL_M), MOST_DENSE)
        return points

    def _find_pace(
        self,
        first: tuple[Floats, Floats],
        sparse: Floats,
        mount: Floats,
        seconds: float,
        driven: Floats | None,
    ) -> None:
        """The first two sweeps are bent alike, so they can be laid together as they are."""
        guess = Guess(np.zeros(6) if driven is None else driven, np.ones(6), {}, None)
        self.voxels, self._first, instant = VoxelMap(), None, sparse.copy()
        self.voxels.insert(matrices.apply(self._pose @ first[1], first[0][:, :3]), self.travel)
        instant[:, 3] = 1
        knots, found = self._search(guess, instant, mount, rigid_prior((1.0, 0.3)))
        twist = matrices.twist_of(matrices.inverse(self._pose) @ knots[-1])
        self._model.set_pace(seconds, twist, found.covariance.diagonal()[6:])
        self.voxels, before = VoxelMap(), self._pose @ matrices.inverse(matrices.from_twist(twist))
        self.voxels.insert(deskewed(first[0], guess.knots(before, twist) @ first[1]), self.travel)

    def _try(
        self, knots: Floats, points: Floats, mount: Floats, prior: Floats, width: float
    ) -> tuple[Floats, Registration]:
        sensors = knots @ mount
        centre = sensors[-1, :3, 3].copy()
        found = register(self.voxels, deskewed(points, sensors), centre, prior, width)
        return _corrected(knots, found.twists, centre), found

    def _search(
        self, guess: Guess, points: Floats, mount: Floats, prior: Floats
    ) -> tuple[Floats, Registration]:
        sigmas = np.sqrt(guess.variances)
        width = float(np.clip(2 * sigmas[:3].max() + 20 * sigmas[3:].max(), 0.1, 0.6))
        knots, found = self._try(guess.knots(self._pose, guess.twist), points, mount, prior, width)
        if found.fits >= SUSPICIOUS * self._usual * len(points):
            return knots, found
        starts = [guess.twist, *guess.sources.values(), *(guess.twist + TRIAL_TWISTS)]
        few, loose = _spread(points, TRIAL_POINTS), prior.copy()
        loose[6:], loose[:, 6:] = 0, 0
        loose += rigid_prior((0.5, 0.1))
        trials = [
            self._try(guess.knots(self._pose, each), few, mount, loose, 0.6) for each in starts
        ]
        best = max(trials, key=lambda trial: trial[1].fits)[0]
        other = self._try(best, points, mount, prior, 0.2)
        return other if other[1].fits > LEAD * found.fits else (knots, found)

    def _register(
        self, guess: Guess, points: Floats, mount: Floats, seconds: float
    ) -> tuple[Floats, Floats]:
        """The base's poses through the sweep, and the drift."""
        axes, about_sensor = matrices.both_halves(self._pose), np.eye(6)
        about_sensor[:3, 3:] = -matrices.cross_matrix(self._pose[:3, :3] @ mount[:3, 3])
        axes = about_sensor @ axes
        to_base = np.linalg.inv(axes)
        motion, prior = to_base.T / guess.variances @ to_base, np.empty((12, 12))
        prior[:6, :6] = motion + np.linalg.inv(self._covariance + np.diag(SEAM_VARIANCES))
        prior[6:, 6:], prior[:6, 6:], prior[6:, :6] = motion, -motion, -motion
        if not (len(points) and len(self.voxels)):
            self._model.set_pace(seconds, guess.twist, guess.variances)
            drift = axes * guess.variances @ axes.T * (self._views > 0)
            return guess.knots(self._pose, guess.twist), PERSISTENCE * drift
        knots, found = self._search(guess, points, mount, prior)
        twist = matrices.twist_of(matrices.inverse(knots[0]) @ knots[-1])
        step = np.linalg.inv(motion + found.information)
        self._model.note(guess, seconds, twist, (to_base @ step @ to_base.T).diagonal())
        # What no point holds is not for the next sweep to correct: the local map has moved with it.
        self._covariance = np.linalg.inv(np.linalg.inv(found.covariance[6:, 6:]) + _SURE)
        drift = LASTING_SHARE * step + PERSISTENCE * found.free @ step @ found.free.T
        return knots, drift + self._judge(found, len(points), seconds)

    def _judge(self, found: Registration, count: int, seconds: float) -> Floats:
        """The drift that a poor fit may have caused."""
        share = found.fits / count
        self._usual = share if self._usual == math.inf else self._usual
        has_failed = share < FAILED * self._usual
        self._usual += (share - self._usual) / 8
        self._failures += has_failed
        is_free = not found.is_held and self._wheels is None
        self._coasted = (self._coasted + seconds) * is_free
        self._longest_coast = max(self._longest_coast, self._coasted)
        return np.diag(FAILED_VARIANCES * has_failed)

    def _lift(self, knots: Floats, start: float, seconds: float) -> Floats | None:
        before, self._velocity = self._velocity, (knots[-1, :3, 3] - knots[0, :3, 3]) / seconds
        felt = self.inertial.felt(start, start + seconds)
        if felt is None:
            return None
        change = self._velocity - before if before is not None and self._views > 1 else 0.0
        return np.asarray(seconds * knots[KNOTS // 2, :3, :3] @ felt - change)

    def _advance(self, knots: Floats, points: Floats) -> bool:
        """True if the sweep is a new view."""
        twist = matrices.twist_of(matrices.inverse(self._pose) @ knots[-1])
        self._pose = matrices.from_numbers(matrices.numbers_of(knots[-1]))
        self.inertial.note_pose(self._end, self._pose)
        self._since_view = self._since_view + twist
        moved = math.hypot(*self._since_view[:3]) + math.hypot(*self._since_view[3:])
        if moved > NEW_VIEW_M:
            self.travel += math.hypot(*self._since_view[:3])
            self._since_view = np.zeros(6)
        elif self._views >= VIEWS_AT_REST:
            return False
        self._views += len(points) > 0
        self.voxels.insert(points, self.travel)
        if self.travel > self._forgotten_at + FORGETTING_PERIOD_M:
            self._forgotten_at = self.travel
            self.voxels.forget(self.travel - UNSURE_MEMORY_M, self.travel - MEMORY_M)
        return True

    def warnings(self) -> list[str]:
        found = self.inertial.warnings()
        if 2 * self._thin_sweeps > self._sweeps:
            found.append(
                f"most clouds have under {LEAST_POINTS} usable points; check that they are in "
                "metres, or if they hold landmark centres, set detections_topic"
            )
        if self._gaps > 5 + MOST_GAPS * self._sweeps:
            found.append(
                f"clouds are missing in {self._gaps} places; publish them reliably, or give the "
                "middleware larger buffers"
            )
        if self._longest_coast > LONGEST_COAST_S:
            found.append(
                f"for {self._longest_coast:.0f} s the lidar did not show how the robot moved, as "
                "in a tunnel or an open field, so its pace there is a guess; add wheel odometry"
            )
        if self._failures >= MOST_FAILURES:
            found.append(
                f"{self._failures} sweeps did not fit those before them, so the map may be broken "
                "there; check the lidar's point times and rate, or add an IMU"
            )
        return found
