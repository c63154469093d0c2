"""Learns the biases and the noise levels, one window of looks at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.config import SETTINGS
from loopy_sam_ros.engines.bounded.engine import BoundedEngine
from loopy_sam_ros.frontend.calibration.stretch import Fit, Stretch, StretchProblem
from loopy_sam_ros.frontend.keyframes import Keyframes, Prediction
from loopy_sam_ros.frontend.moment import Moment
from loopy_sam_ros.frontend.noise_model import BIASES, LEVELS, NoiseModel, lengthen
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
# The share of the evidence that outlasts a window, so that the model follows a change of ground.
MEMORY = 0.97
ITERATIONS, LARGEST_STEP, SMALL_STEP = 6, 1.5, 0.3
# Old factors take the new model each time that the path has doubled, up to this many factors.
REWRITE_LIMIT = 100_000

_BIAS_LIMITS = np.array([SETTINGS[name].limits for name in BIASES]).T
_LOG_LEVEL_LIMITS = 2 * np.log([LEAST_SIGMAS, np.array([SETTINGS[n].limits for n in LEVELS])[:, 1]])


class _Look(NamedTuple):
    motion: se2.Pose  # since the look before, as solved
    raw: tuple[float, float, float, float]
    slack: float
    sensor: tuple[float, float]
    from_scan: bool
    landmarks: list[int]
    points: Floats


def _stretch(looks: list[_Look]) -> Stretch | None:
    """A sample of the landmarks, each at the mean of its sightings. None if there are too few."""
    motions, raw, slack, sensors, from_scan, seen, points = zip(*looks, strict=True)
    variables = np.fromiter(itertools.chain(*seen), int)
    kept, counts = np.unique(variables, return_counts=True)
    kept, total = kept[counts > 1], counts[counts > 1].sum()
    if total < LEAST_SIGHTINGS:
        return None
    kept = kept[:: math.ceil(max(total / MOST_SIGHTINGS, len(kept) / MOST_LANDMARKS))]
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
        sighting_counts: Callable[[Ints], Ints],
        noise: NoiseModel,
    ) -> None:
        self._engine, self._keyframes, self._noise = engine, keyframes, noise
        noise.bias_variances = BIAS_SIGMAS**2
        log_levels = np.log(np.maximum(noise.levels, LEAST_SIGMAS**2))
        self._least = np.diag(BIAS_SIGMAS**-2), np.eye(len(LEVELS)) / LEVEL_SIGMA**2
        self._biases = _Belief(noise.biases, self._least[0])
        self._log_levels = _Belief(log_levels, self._least[1])
        self._block_sums = LEAST_SIGHTINGS * np.array([noise.correlated_steps, 1.0])
        self._sighting_counts = sighting_counts
        self._looks: list[_Look] = []
        self._look_count = self._skipped = self._fitted_length = 0
        self._windows = self._next_rewrite = 0
        self.has_evidence = False

    def note_look(
        self,
        moment: Moment,
        prediction: Prediction,
        motion: se2.Pose,
        landmarks: list[int],
        points: Floats,
    ) -> None:
        self._look_count += 1
        if prediction.is_bridge or self._skipped > 0:
            self._looks.clear()
            self._skipped, self._fitted_length = max(self._skipped - 1, 0), 0
        sensor = moment.mount.origin, isinstance(moment.reading, Scan)
        self._looks.append(
            _Look(motion, prediction.raw, prediction.slack, *sensor, landmarks, points)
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
        stretch = _stretch(looks)
        if stretch is None or not self._learn(stretch, is_whole):
            return False
        is_large = self._engine.graph.factor_count > REWRITE_LIMIT
        if self._windows > 1 and (self._look_count < self._next_rewrite or is_large):
            return False
        self._next_rewrite = 2 * self._look_count - WINDOW // 2
        self._rewrite()
        return True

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
        noise.biases = np.concatenate([biases[:4], noise.biases[4:]])
        noise.bias_variances = np.linalg.inv(fit.bias_information).diagonal() + BIAS_WANDER**2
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
        for _ in range(ITERATIONS):
            fit = window.fit(np.exp(log_levels), offset, self._biases.information)
            gradient = fit.level_gradient - prior.information @ (log_levels - prior.mean)
            # Where a level is too high, the fit's information understates the curvature.
            curvature = fit.level_information + np.diag(np.maximum(-fit.level_gradient, 0) / 2)
            step = np.linalg.solve(curvature + prior.information, gradient)
            before = log_levels
            log_levels = np.clip(
                before + step.clip(-LARGEST_STEP, LARGEST_STEP), *_LOG_LEVEL_LIMITS
            )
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
        counts = self._sighting_counts(table.indices)
        for count in np.unique(counts).tolist():
            alike, scale = counts == count, noise.loss_scale_of(count)
            folded = math.sqrt(count) * whiteners[alike]
            graph.rewrite_factors(table.indices[alike], points[alike], folded, scale)
