"""Learns the biases and the noise levels, one window of keyframes at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.config import SETTINGS
from loopy_sam_ros.engines.protocol import Engine
from loopy_sam_ros.frontend.calibration.window import Fit, Stretch, Window
from loopy_sam_ros.frontend.keyframes import Keyframes
from loopy_sam_ros.frontend.noise_model import BIASES, LEVELS, NoiseModel, lengthen
from loopy_sam_ros.graph.kinds import Factor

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
# Old factors take the new model each time that the path has doubled, up to this many keyframes.
REWRITE_LIMIT = 10_000

_BIAS_LIMITS = np.array([SETTINGS[name].limits for name in BIASES]).T
_LOG_LEVEL_LIMITS = 2 * np.log([LEAST_SIGMAS, np.array([SETTINGS[n].limits for n in LEVELS])[:, 1]])


@dataclass
class _Belief:
    mean: Floats
    information: Floats

    def advance(self, mean: Floats, information: Floats, least: Floats) -> None:
        self.mean, self.information = mean, MEMORY * information + (1 - MEMORY) * least


class Calibrator:
    def __init__(self, engine: Engine, keyframes: Keyframes, noise: NoiseModel) -> None:
        self._engine, self._keyframes, self._noise = engine, keyframes, noise
        noise.bias_variances = BIAS_SIGMAS**2
        log_levels = np.log(np.maximum(noise.levels, LEAST_SIGMAS**2))
        self._least = np.diag(BIAS_SIGMAS**-2), np.eye(len(LEVELS)) / LEVEL_SIGMA**2
        self._biases = _Belief(noise.biases, self._least[0])
        self._log_levels = _Belief(log_levels, self._least[1])
        self._block_sums = LEAST_SIGHTINGS * np.array([noise.correlated_steps, 1.0])
        self._start = len(keyframes)
        self._windows = self._next_rewrite = 0
        self.has_evidence = False

    def update(self) -> bool:
        """Call after each keyframe. True if the old factors were rewritten."""
        count = len(self._keyframes)
        if self._keyframes.is_newest_a_bridge:
            self._start = max(self._start, count - 1)
        length = count - self._start
        is_whole = length >= WINDOW
        if not (is_whole or (self._windows == 0 and length in EARLY_LENGTHS)):
            return False
        stretch = self._stretch(self._start)
        if is_whole:
            self._start = count - 1 + (3 * WINDOW if self._windows >= EAGER_WINDOWS else 0)
        if stretch is None or not self._learn(stretch, is_whole):
            return False
        own = count - self._keyframes.inherited
        if self._windows > 1 and (own < self._next_rewrite or count > REWRITE_LIMIT):
            return False
        self._next_rewrite = 2 * own - WINDOW // 2
        self._rewrite()
        return True

    def _stretch(self, start: int) -> Stretch | None:
        keyframes = self._keyframes
        variables = np.array(keyframes.variables[start:])
        table = self._engine.graph.factors(Factor.XY, keyframes.factors[start])
        rows = np.flatnonzero(table.first >= variables[0])
        points, counts = np.unique(table.second[rows], return_counts=True)
        points, total = points[counts > 1], counts[counts > 1].sum()
        if total < LEAST_SIGHTINGS:
            return None
        points = points[:: math.ceil(max(total / MOST_SIGHTINGS, len(points) / MOST_LANDMARKS))]
        rows = rows[np.isin(table.second[rows], points)]
        rows = rows[np.lexsort((table.first[rows], table.second[rows]))]
        pose_of = np.searchsorted(variables, table.first[rows])
        records = keyframes.records(start)
        return Stretch(
            poses=self._engine.values(variables.tolist()),
            motions=records.motions[1:],
            slack=records.slack[1:],
            landmarks=self._engine.values(points.tolist()),
            pose_of=pose_of,
            landmark_of=np.searchsorted(points, table.second[rows]),
            points=table.measurements[rows],
            sensors=records.sensors[pose_of],
            from_scan=records.from_scan[pose_of],
        )

    def _learn(self, stretch: Stretch, is_whole: bool) -> bool:
        """Part of a window changes the model but not the beliefs, so that nothing counts twice."""
        noise = self._noise
        try:
            fit, log_levels = self._fit(Window(stretch, noise))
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

    def _fit(self, window: Window) -> tuple[Fit, Floats]:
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
        graph.rewrite_factors(table.indices, points, whiteners, noise.loss_scale)
        self._engine.restart()
