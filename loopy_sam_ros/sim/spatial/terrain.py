"""A wood in three dimensions: hills and bumps, leaning trunks, and foliage."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints

BREAST_HEIGHT_M = 1.3
_GROUND_SAMPLES = 16


@dataclass(frozen=True)
class Ground:
    """A sum of waves: each has a wave vector, a phase and a height."""

    vectors: Floats
    phases: Floats
    heights: Floats

    @classmethod
    def random(cls, rng: np.random.Generator, lengths: tuple[float, float], slope: float) -> Ground:
        """Six waves of these lengths, whose slopes together have this RMS."""
        numbers, angles = math.tau / rng.uniform(*lengths, 6), rng.uniform(0, math.tau, 6)
        vectors = numbers[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        return cls(vectors, rng.uniform(0, math.tau, 6), slope / numbers / math.sqrt(3))

    def height(self, points: Floats) -> Floats:
        return np.asarray(np.sin(points[..., :2] @ self.vectors.T + self.phases) @ self.heights)

    def gradient(self, points: Floats) -> Floats:
        waves = np.cos(points[..., :2] @ self.vectors.T + self.phases) * self.heights
        return np.asarray(waves @ self.vectors)

    def cast(self, origins: Floats, rays: Floats, reach: float) -> Floats:
        """How far each ray goes before it meets the ground. The ground must be smooth."""
        distances = np.linspace(0, reach, _GROUND_SAMPLES)
        points = origins[:, None] + distances[:, None] * rays[:, None]
        above = points[..., 2] - self.height(points)
        rows, first = np.arange(len(rays)), (above[:, 1:] < 0).argmax(axis=1)
        high, low = above[rows, first], above[rows, first + 1]
        share = high / np.where(low < 0, high - low, 1.0)
        return np.where(low < 0, distances[first] + share * distances[1], np.inf)


@dataclass(frozen=True)
class Wood:
    """A trunk's place and diameter are at breast height. Foliage is a ball that stops some rays."""

    ground: Ground
    trunks: Floats  # x, y
    diameters: Floats
    leans: Floats  # metres of x and y for each metre up
    taper: float  # the share of the diameter that is lost in a metre up
    foliage: Floats  # x, y, z, radius, and the share of rays that a metre of it stops

    def cast(self, origins: Floats, rays: Floats, reach: float, rng: np.random.Generator) -> Floats:
        """The range of each unit ray, or infinity."""
        ranges = self.ground.cast(origins, rays, reach)
        np.minimum.at(ranges, *self._hit_trunks(origins, rays, reach))
        np.minimum.at(ranges, *self._hit_foliage(origins, rays, rng))
        return np.where(ranges < reach, ranges, np.inf)

    def _hit_trunks(self, origins: Floats, rays: Floats, reach: float) -> tuple[Ints, Floats]:
        centres = np.column_stack([self.trunks, self.ground.height(self.trunks) + BREAST_HEIGHT_M])
        beam, tree = _near(origins, rays * (1, 1, 0), centres * (1, 1, 0), 1.5, is_flat=True)
        # Sheared so that the trunk stands upright.
        start, ray = origins[beam] - centres[tree], rays[beam]
        flat_start, flat_ray = (
            each[:, :2] - self.leans[tree] * each[:, 2:] for each in (start, ray)
        )
        squares = np.square(flat_ray).sum(axis=1)
        along = -(flat_start * flat_ray).sum(axis=1) / squares
        radii = (
            self.diameters[tree] / 2 * (1 - self.taper * (start[:, 2] + along * ray[:, 2])).clip(0)
        )
        depths = radii**2 - np.square(flat_start + along[:, None] * flat_ray).sum(axis=1)
        is_hit = (depths > 0) & (along > 0) & (along < reach)
        return beam[is_hit], (along - np.sqrt(depths.clip(0) / squares))[is_hit]

    def _hit_foliage(
        self, origins: Floats, rays: Floats, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        beam, ball = _near(origins, rays, self.foliage[:, :3], self.foliage[:, 3], is_flat=False)
        offsets = self.foliage[ball, :3] - origins[beam]
        along = (offsets * rays[beam]).sum(axis=1)
        half = np.sqrt(
            (self.foliage[ball, 3] ** 2 - np.square(offsets).sum(axis=1) + along**2).clip(0)
        )
        depths = rng.exponential(1 / self.foliage[ball, 4])
        is_hit = (depths < 2 * half) & (along > half)
        return beam[is_hit], (along - half + depths)[is_hit]


def _near(
    origins: Floats, rays: Floats, centres: Floats, radii: Floats | float, *, is_flat: bool
) -> tuple[Ints, Ints]:
    """The pairs of a ray and a centre that it may pass within the radius of."""
    middle = origins[len(origins) // 2] * (1, 1, not is_flat)
    offsets = centres - middle
    along = rays @ offsets.T / np.linalg.norm(rays, axis=1, keepdims=True).clip(1e-9)
    margin = radii + np.linalg.norm(origins[-1] - origins[0])
    beam, centre = np.nonzero((along > 0) & (np.square(offsets).sum(axis=1) - along**2 < margin**2))
    return beam, centre
