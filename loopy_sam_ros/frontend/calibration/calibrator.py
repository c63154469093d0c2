"""Learns the biases and the noise levels, one window of looks at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sized
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.config import SETTINGS
from loopy_sam_ros.engines.bounded.engine import BoundedEngine
from loopy_sam_ros.frontend.calibration.stretch import Fit, Stretch, StretchProblem
from loopy_sam_ros.frontend.keyframes import Keyframes, Prediction
from loopy_sam_ros.frontend.moment import Moment, MotionSource
from loopy_sam_ros.frontend.noise_model import BIASES, LEVELS, MOTION_LEVELS, NoiseModel, lengthen
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.kinds import Factor
from loopy_sam_ros.readings import Scan

WINDOW = 80
# Until a whole window has been fitted, parts of one are, at these lengths.
EARLY_LENGTHS = (8, 12, 18, 27, 40, 57)
# After this many windows, only every fourth is fitted.
EAGER_WINDOWS = 25
LEAST_SIGHTINGS, MOST_SIGHTINGS, MOST_LANDMARKS = 20, 1000, 80
# How far the settings may be off: the biases, and the logarithm of a variance.
BIAS_SIGMAS = np.array([0.05, 0.1, 0.01, 0.03, 0.03])
LEVEL_SIGMA = 2.0
# No bias is constant: grip and slope change it from place to place by about this much.
BIAS_WANDER = np.array([0.015, 0.01, 0.0002, 0.01, 0.0])
LEAST_SIGMAS = np.array([0.005, 0.001, 0.005, 0.001, 0.002, 1e-4, 0.002, 1e-4])
MOST_CORRELATED = 8.0
# With fewer in view, landmarks cannot check one another, and a slow error of the sensor looks just
# like one of the odometry. The sensor is then believed no further than the settings say.
LEAST_IN_VIEW = 2.5
SIGHTINGS_PER_MATCH = 3  # a scan match checks as well as this many do
# The odometry that a laser stands in for is no second witness.
NO_WHEELS_SLACK = 30.0
# Its range is what drifts most, so that sigma is doubled, up to this.
UNCHECKED_RANGE_M = 0.4
# Without ids, this share of those sigmas must do: wider gates would let in wrong matches.
UNCHECKED_ANONYMOUS_SHARE = 1 / 3
# And a bias of the odometry is used only once it is this many sigmas from its setting.
UNCHECKED_SIGMAS = 3.0
# Beyond this `odom_turn_sigma`, so few landmarks without ids cannot be told apart after a turn.
ROUGH_TURN_SIGMA = 0.08
# The share of the evidence that outlasts a window, so that the model follows a change of ground.
MEMORY = 0.97
ITERATIONS, LARGEST_STEP, SMALL_STEP = 6, 1.5, 0.3
# Old factors take the new model each time that the path has doubled, up to this many factors.
REWRITE_LIMIT = 100_000

_UNMATCHED = se2.IDENTITY, np.zeros((3, 3))
_BIAS_LIMITS = np.array([SETTINGS[name].limits for name in BIASES]).T
_LOG_LEVEL_LIMITS = 2 * np.log([LEAST_SIGMAS, np.array([SETTINGS[n].limits for n in LEVELS])[:, 1]])


class Landmarks(Protocol):
    @property
    def by_label(self) -> Sized: ...

    def is_trusted(self, variable: int) -> bool: ...

    def sighting_counts(self, factors: Ints) -> Ints: ...


class _Look(NamedTuple):
    motion: se2.Pose  # since the look before, as solved
    raw: tuple[float, float, float, float]
    slack: float
    sensor: tuple[float, float]
    from_scan: bool
    landmarks: list[int]
    points: Floats
    matched: se2.Pose
    information: Floats


def _stretch(looks: list[_Look], trusted: Callable[[int], bool]) -> Stretch | None:
    """A sample of the landmarks, each at the mean of its sightings. None if there are too few."""
    motions, raw, slack, sensors, from_scan, seen, points, matched, information = zip(
        *looks, strict=True
    )
    variables = np.fromiter(itertools.chain(*seen), int)
    kept, counts = np.unique(variables, return_counts=True)
    is_useful = (counts > 1) & np.fromiter(map(trusted, kept.tolist()), bool)
    kept, total = kept[is_useful], counts[is_useful].sum()
    informations = np.array(information[1:]).reshape(-1, 3, 3)
    if total + SIGHTINGS_PER_MATCH * informations.any(axis=(1, 2)).sum() < LEAST_SIGHTINGS:
        return None
    kept = kept[:: math.ceil(max(total / MOST_SIGHTINGS, len(kept) / MOST_LANDMARKS, 1))]
    rows = np.flatnonzero(np.isin(variables, kept))
    rows = rows[np.argsort(variables[rows], kind="stable")]
    pose_of = np.arange(len(looks)).repeat(list(map(len, seen)))[rows]
    landmark_of, chosen = np.searchsorted(kept, variables[rows]), np.vstack(points)[rows]
    poses = np.array(list(itertools.accumulate(motions, se2.compose)))
    found = se2.compose_all(poses[pose_of], np.column_stack([chosen, np.zeros(len(rows))]))
    sums = np.column_stack([np.bincount(landmark_of, axis) for axis in found.T[:2]])
    return Stretch(
        poses=poses,
        motions=np.array(raw[1:]),
        slack=np.array(slack[1:]),
        landmarks=sums / np.bincount(landmark_of)[:, None],
        pose_of=pose_of,
        landmark_of=landmark_of,
        points=chosen,
        sensors=np.array(sensors)[pose_of],
        from_scan=np.array(from_scan)[pose_of],
        matched=np.array(matched[1:]),
        information=informations,
    )


@dataclass
class _Belief:
    mean: Floats
    information: Floats

    def advance(self, mean: Floats, information: Floats, least: Floats) -> None:
        self.mean, self.information = mean, MEMORY * information + (1 - MEMORY) * least


class Calibrator:
    def __init__(
        self,
        engine: BoundedEngine,
        keyframes: Keyframes,
        landmarks: Landmarks,
        noise: NoiseModel,
    ) -> None:
        self._engine, self._keyframes, self._noise = engine, keyframes, noise
        noise.bias_variances = BIAS_SIGMAS**2
        log_levels = np.log(np.maximum(noise.levels, LEAST_SIGMAS**2))
        self._unchecked, self._in_view = log_levels[len(MOTION_LEVELS) :].copy(), 0.0
        given = math.exp(self._unchecked[0] / 2)
        self._unchecked[0] = 2 * math.log(max(given, min(2 * given, UNCHECKED_RANGE_M)))
        self._given = noise.biases.copy()
        self._least = np.diag(BIAS_SIGMAS**-2), np.eye(len(LEVELS)) / LEVEL_SIGMA**2
        self._biases = _Belief(noise.biases, self._least[0])
        self._log_levels = _Belief(log_levels, self._least[1])
        self._block_sums = LEAST_SIGHTINGS * np.array([noise.correlated_steps, 1.0])
        self._landmarks = landmarks
        self._looks: list[_Look] = []
        self._look_count = self._sighted_looks = self._skipped = self._fitted_length = 0
        self._windows = self._next_rewrite = 0
        self.has_evidence = self._has_sightings = False
        self._has_wheels = True

    def note_look(
        self,
        moment: Moment,
        prediction: Prediction,
        motion: se2.Pose,
        landmarks: list[int],
        points: Floats,
        in_view: int,
        matched: tuple[se2.Pose, Floats] | None,
    ) -> None:
        self._look_count += 1
        # A scan's other sightings may be anything, but detections are of landmarks.
        count = len(landmarks) if isinstance(moment.reading, Scan) else in_view
        if count := count + SIGHTINGS_PER_MATCH * bool(matched):
            self._sighted_looks += 1
            self._in_view += (count - self._in_view) / min(self._sighted_looks, 5 * WINDOW)
        if prediction.is_bridge or self._skipped > 0:
            self._looks.clear()
            self._skipped, self._fitted_length = max(self._skipped - 1, 0), 0
        sensor = moment.mount.origin, isinstance(moment.reading, Scan)
        self._has_wheels = moment.source is not MotionSource.LASER
        slack = prediction.slack if self._has_wheels else NO_WHEELS_SLACK
        self._looks.append(
            _Look(
                motion, prediction.raw, slack, *sensor, landmarks, points, *(matched or _UNMATCHED)
            )
        )

    def update(self) -> bool:
        """Call when the graph holds every look. True if the old factors were rewritten."""
        looks, before = self._looks, self._fitted_length
        is_whole, self._fitted_length = len(looks) >= WINDOW, len(looks)
        is_early = self._windows == 0 and any(before < n <= len(looks) for n in EARLY_LENGTHS)
        if not (is_whole or is_early):
            return False
        if is_whole:
            self._looks, self._skipped = looks[-1:], 3 * WINDOW * (self._windows >= EAGER_WINDOWS)
        stretch = _stretch(looks, self._landmarks.is_trusted)
        if stretch is None or not self._learn(stretch, is_whole):
            return False
        self._has_sightings |= len(stretch.points) >= LEAST_SIGHTINGS
        is_large = self._engine.graph.factor_count > REWRITE_LIMIT
        if self._windows > 1 and (self._look_count < self._next_rewrite or is_large):
            return False
        self._next_rewrite = 2 * self._look_count - WINDOW // 2
        self._rewrite()
        return True

    def determined(self) -> dict[str, tuple[float, float]]:
        """Each bias whose doubt the drive has halved, with its sigma, and the noise levels.

        Those share out the noise among themselves, so they hold only as a set, and get no sigma.
        """
        if not self._windows:
            return {}
        noise, values = self._noise, self._noise.as_settings()
        # Successive sightings are alike, so a window knows less than it believes.
        variances = noise.correlated_steps * np.linalg.inv(self._biases.information).diagonal()
        sigmas = np.sqrt(variances + BIAS_WANDER**2 / self._windows)
        is_known = (sigmas < BIAS_SIGMAS / 2) & (noise.biases != self._given)
        found = {
            BIASES[at]: (values[BIASES[at]], float(sigmas[at])) for at in np.flatnonzero(is_known)
        }
        if self._in_view >= LEAST_IN_VIEW:
            found |= {name: (value, 0.0) for name, value in values.items() if name not in BIASES}
        return {
            name: each
            for name, each in found.items()
            if (self._has_wheels if name.startswith("odom_") else self._has_sightings)
        }

    def warnings(self) -> list[str]:
        biases, (low, high) = self._noise.biases, _BIAS_LIMITS
        found = [
            f"self-calibration has driven {name} to its limit of {value:g}, so the map is "
            "doubtful; the odometry and the sensor disagree: check their frames and units"
            for name, value, is_stuck in zip(
                BIASES, biases, (biases <= low) | (biases >= high), strict=True
            )
            if is_stuck and self.has_evidence
        ]
        is_rough = self._windows and self._noise.as_settings()["odom_turn_sigma"] > ROUGH_TURN_SIGMA
        if is_rough and self._in_view < LEAST_IN_VIEW and not self._landmarks.by_label:
            found.append(
                "too few landmarks are in view for odometry that turns so roughly, so some are "
                "likely to be confused; give them ids, widen the view, or fuse a gyro"
            )
        return found

    def _learn(self, stretch: Stretch, is_whole: bool) -> bool:
        """Part of a window changes the model but not the beliefs, so that nothing counts twice."""
        noise = self._noise
        try:
            fit, log_levels = self._fit(StretchProblem(stretch, noise))
        except np.linalg.LinAlgError:
            return False
        if not np.isfinite([*fit.bias_step, *log_levels, *fit.block_sums]).all():
            return False
        block_sums = self._block_sums + fit.block_sums
        biases = np.clip(noise.biases + fit.bias_step, *_BIAS_LIMITS)
        # All sightings must share one correction, so theirs changes only when they are rewritten.
        variances = np.linalg.inv(fit.bias_information).diagonal()
        used = biases
        if self._in_view < LEAST_IN_VIEW:
            is_shown = abs(biases - self._given) > UNCHECKED_SIGMAS * np.sqrt(variances)
            used, variances = np.where(is_shown, biases, self._given), is_shown * variances
        noise.biases = np.concatenate([used[:4], noise.biases[4:]])
        noise.bias_variances = variances + BIAS_WANDER**2
        noise.levels = np.exp(log_levels)
        noise.correlated_steps = min(max(block_sums[0] / block_sums[1], 1.0), MOST_CORRELATED)
        if is_whole:
            self._windows += 1
            self._biases.advance(biases, fit.bias_information, self._least[0])
            information = self._log_levels.information + fit.level_information
            self._log_levels.advance(log_levels, information, self._least[1])
            self._block_sums = MEMORY * block_sums
        self.has_evidence = True
        return True

    def _fit(self, window: StretchProblem) -> tuple[Fit, Floats]:
        """Newton's method on the logarithms of the levels."""
        prior, offset = self._log_levels, self._biases.mean - self._noise.biases
        log_levels = np.log(np.maximum(self._noise.levels, LEAST_SIGMAS**2))
        least, most = _LOG_LEVEL_LIMITS.copy()
        if self._in_view < LEAST_IN_VIEW:
            share = 1.0 if self._landmarks.by_label else UNCHECKED_ANONYMOUS_SHARE
            least[len(MOTION_LEVELS) :] = self._unchecked + 2 * math.log(share)
            log_levels = np.maximum(log_levels, least)
        for _ in range(ITERATIONS):
            fit = window.fit(np.exp(log_levels), offset, self._biases.information)
            gradient = fit.level_gradient - prior.information @ (log_levels - prior.mean)
            # Where a level is too high, the fit's information understates the curvature.
            curvature = fit.level_information + np.diag(np.maximum(-fit.level_gradient, 0) / 2)
            step = np.linalg.solve(curvature + prior.information, gradient)
            before = log_levels
            log_levels = np.clip(before + step.clip(-LARGEST_STEP, LARGEST_STEP), least, most)
            if abs(log_levels - before).max() < SMALL_STEP:
                break
        return fit, log_levels

    def _rewrite(self) -> None:
        graph, keyframes, noise = self._engine.estimate(), self._keyframes, self._noise
        keyframes.rewrite_factors()
        table = graph.factors(Factor.XY, keyframes.factors[keyframes.inherited])
        table = graph.table(
            Factor.XY, table.indices[table.first >= keyframes.variables[keyframes.inherited]]
        )
        records, rows = keyframes.records(0), np.searchsorted(keyframes.variables, table.first)
        change = self._biases.mean[4] - noise.trunk_range_offset
        points = lengthen(
            table.measurements, records.sensors[rows], change * records.from_scan[rows]
        )
        noise.biases[4] += change
        whiteners = noise.sighting_whiteners(np.ascontiguousarray(points - records.sensors[rows]))
        counts = self._landmarks.sighting_counts(table.indices)
        for count in np.unique(counts).tolist():
            alike, scale = counts == count, noise.loss_scale_of(count)
            folded = math.sqrt(count) * whiteners[alike]
            graph.rewrite_factors(table.indices[alike], points[alike], folded, scale)
