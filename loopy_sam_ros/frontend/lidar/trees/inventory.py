"""The stems of a 3D map. Each is a point in the graph, at breast height."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.engines.exact.protocol import Engine
from loopy_sam_ros.estimates import Landmarks
from loopy_sam_ros.frontend.lidar.keyframes import LOSS_SCALE, SpatialKeyframes
from loopy_sam_ros.frontend.lidar.trees.stems import BREAST_HEIGHT_M, Stems
from loopy_sam_ros.geometry import matrices
from loopy_sam_ros.graph.kinds import Factor, Loss, Variable
from loopy_sam_ros.graph.noise import from_covariance

NEARBY_M = 35.0
# Two sightings are of one stem within these, and three sigmas, in place and in radius.
GATE_M, RADIUS_GATE_M, HEIGHT_GATE_M = 0.2, 0.04, 1.0
CLEARANCE_M = 0.15  # between the bark of a new stem and that of any other
STACKED_M = 0.6  # seen from above, between two heights on one leaning trunk
# A sweep's pose is off by this much, and by this angle.
POSE_SIGMA_M, POSE_SIGMA_RAD = 0.003, 0.0005
# Trees stand upright on the whole, which levels a map that has no IMU.
LEAN_SIGMA = 0.1
LEAST_SIGHTINGS, ENOUGH_RETURNS = 2, 60
# What no number of views removes: sigmas of the centre and of the diameter.
LASTING_SIGMA_M, LASTING_DIAMETER_M = 0.004, 0.004
SHAPE_WIDTH = 9  # the radius, its covariances with x, y, z and itself, the axis, and the returns


@dataclass
class Stem:
    serial: int
    radius: float
    seen_at: float  # the travel
    factors: list[int] = field(default_factory=list)


class Inventory:
    def __init__(self, engine: Engine, keyframes: SpatialKeyframes) -> None:
        self._engine, self._keyframes = engine, keyframes
        self.stems: dict[int, Stem] = {}  # by variable
        self.shapes: dict[int, list[float]] = {}  # by factor
        self.created = self.merged = 0

    def _nearby(self, place: Floats, since: float) -> tuple[list[int], Floats]:
        """Those that were seen after this mark of travel."""
        variables = [key for key, stem in self.stems.items() if stem.seen_at >= since]
        places = self._engine.graph.values(variables).reshape(-1, 3)
        near = np.array(variables, int)[np.linalg.norm(places - place, axis=1) < NEARBY_M].tolist()
        return near, self._engine.values(near).reshape(-1, 3)

    def add(self, row: int, seen: Stems, since: float) -> Floats:
        """`seen` are in the keyframe's frame. Returns the places of those that were known."""
        pose, travel = self._keyframes.pose(row), self._keyframes.travels[row]
        variables, places = self._nearby(pose[:3, 3], since)
        centres, radii = (
            matrices.apply(pose, seen.centres),
            np.array([self.stems[v].radius for v in variables]),
        )
        gaps = np.linalg.norm(centres[:, None, :2] - places[:, :2], axis=2)
        gaps[abs(centres[:, None, 2] - places[:, 2]) > HEIGHT_GATE_M] = np.inf
        sigmas = np.sqrt(seen.covariances[:, 3:, 3])
        fits = (gaps < GATE_M + 3 * sigmas) & (
            abs(seen.radii[:, None] - radii) < RADIUS_GATE_M + 3 * sigmas + radii / 4
        )
        is_clear = (gaps > seen.radii[:, None] + radii + CLEARANCE_M).all(axis=1)
        known, new_axes = [], []
        for rank in range(len(seen)):
            if fits[rank].any():
                nearest = int(np.where(fits[rank], gaps[rank], np.inf).argmin())
                variable, fits[:, nearest] = variables[nearest], False
                known.append(rank)
            elif is_clear[rank] and seen.are_tall[rank]:
                variable = self._engine.graph.add_variable(
                    Variable.POINT_3D, centres[rank].tolist()
                )
                self.stems[variable] = Stem(self.created, float(seen.radii[rank]), travel)
                self.created += 1
                new_axes.append(seen.axes[rank])
            else:
                continue
            self._add_sighting(row, variable, seen, rank)
        if new_axes:
            self._keyframes.add_up(
                row, np.mean(new_axes, axis=0), LEAN_SIGMA / len(new_axes) ** 0.5
            )
        return centres[known]

    def _add_sighting(self, row: int, variable: int, seen: Stems, rank: int) -> None:
        centre, covariance, stem = seen.centres[rank], seen.covariances[rank], self.stems[variable]
        jitter = POSE_SIGMA_M**2 + POSE_SIGMA_RAD**2 * (centre @ centre)
        whitener = from_covariance(covariance[:3, :3] + jitter * np.eye(3))
        shape = [seen.radii[rank], *covariance[3], *seen.axes[rank], seen.counts[rank]]
        self._attach(
            self._keyframes.variables[row], variable, centre, whitener, list(map(float, shape))
        )
        stem.radius += (float(seen.radii[rank]) - stem.radius) / len(stem.factors)
        stem.seen_at = self._keyframes.travels[row]

    def _attach(
        self, keyframe: int, variable: int, centre: Floats, whitener: Floats, shape: list[float]
    ) -> None:
        numbers = centre.tolist(), whitener.ravel().tolist()
        factor = self._engine.graph.add_factor(
            Factor.XYZ, keyframe, variable, *numbers, Loss.CAUCHY, LOSS_SCALE
        )
        self.stems[variable].factors.append(factor)
        self.shapes[factor] = shape

    def merge_twins(self, place: Floats, since: float) -> None:
        """Those that a loop has laid on each other."""
        (variables, places), graph = self._nearby(place, since), self._engine.graph
        pairs = KDTree(places * (1, 1, GATE_M / HEIGHT_GATE_M)).query_pairs(GATE_M)
        for older, younger in sorted(sorted(variables[rank] for rank in pair) for pair in pairs):
            if not self.stems.keys() >= {older, younger}:
                continue
            kept, gone = (
                graph.table(Factor.XYZ, self.stems[each].factors) for each in (older, younger)
            )
            if not np.isin(gone.first, kept.first).any():  # or they were seen together
                self.merge(younger, older)

    def merge(self, duplicate: int, kept: int) -> None:
        gone, stem = (
            self._engine.graph.table(Factor.XYZ, self.stems[duplicate].factors),
            self.stems[kept],
        )
        columns = gone.indices.tolist(), gone.first.tolist(), gone.measurements, gone.whiteners
        for factor, keyframe, centre, whitener in zip(*columns, strict=True):
            self._attach(keyframe, kept, centre, whitener, self.shapes[factor])
        stem.seen_at = max(stem.seen_at, self.stems[duplicate].seen_at)
        self.remove(duplicate)
        self.merged += 1

    def remove(self, variable: int) -> None:
        factors = self.stems.pop(variable).factors
        for factor in factors:
            del self.shapes[factor]
        self._engine.graph.remove_factors(factors)
        self._engine.graph.remove_variable(variable)

    def confirmed(self) -> list[int]:
        variables = [
            variable
            for variable, stem in self.stems.items()
            if len(stem.factors) >= LEAST_SIGHTINGS
            or self.shapes[stem.factors[0]][-1] >= ENOUGH_RETURNS
        ]
        # Where a rise hides the ground, a crown can pass for it, and a trunk is found again above.
        places = self._engine.graph.values(variables).reshape(-1, 3)
        sightings = np.array([len(self.stems[variable].factors) for variable in variables])
        pairs = KDTree(places[:, :2]).query_pairs(STACKED_M, output_type="ndarray")
        pairs = pairs[np.ptp(places[pairs, 2], axis=1) > HEIGHT_GATE_M]
        doubles = np.where(sightings[pairs[:, 0]] < sightings[pairs[:, 1]], *pairs.T)
        return list(np.delete(np.array(variables, int), doubles).tolist())

    def published(self) -> Landmarks:
        variables, graph = self.confirmed(), self._engine.estimate()
        stems = [self.stems[variable] for variable in variables]
        counts = np.array([len(stem.factors) for stem in stems], int)
        places = graph.values(variables).reshape(-1, 3)
        covariances: Floats = np.empty((0, 2, 2))
        shapes: Floats = np.empty((0, 4))
        if stems:
            covariances = self._engine.marginals(variables)[
                :, :2, :2
            ] + LASTING_SIGMA_M**2 * np.eye(2)
            shapes = self._shapes([factor for stem in stems for factor in stem.factors], counts)
        return Landmarks(
            ids=np.array([stem.serial for stem in stems], int),
            variables=np.array(variables, int),
            positions=places[:, :2].copy(),
            covariances=covariances,
            sightings=counts,
            diameters=shapes[:, 0],
            heights=places[:, 2] - BREAST_HEIGHT_M,
            leans=shapes[:, 2:],
            diameter_sigmas=shapes[:, 1],
        )

    def _shapes(self, factors: list[int], counts: Ints) -> Floats:
        """Each stem's diameter, its sigma and its lean, from all of its sightings.

        From one side, a thicker stem looks like one that is farther off. So each sighting's radius
        is corrected by how far its centre is from where all the views have put it.
        """
        graph, starts = self._engine.graph, np.cumsum(counts) - counts
        table, shapes = (
            graph.table(Factor.XYZ, factors),
            np.array([self.shapes[f] for f in factors]),
        )
        poses = graph.values(table.first)
        turns = Rotation.from_quat(poses[:, 3:])
        errors = turns.inv().apply(graph.values(table.second) - poses[:, :3]) - table.measurements
        gains = (table.information @ shapes[:, 1:4, None])[..., 0]
        radii = shapes[:, 0] + (gains * errors).sum(axis=1)
        trust = 1 / (1 + graph.squared_residuals(factors) / LOSS_SCALE**2)
        weights = trust / (shapes[:, 4] - (gains * shapes[:, 1:4]).sum(axis=1)).clip(1e-8)
        totals = np.add.reduceat(weights, starts)
        means = np.add.reduceat(weights * radii, starts) / totals
        scatter = np.add.reduceat(weights * (radii - means.repeat(counts)) ** 2, starts) / totals
        variances = 1 / np.add.reduceat(trust / shapes[:, 4], starts) + scatter / counts
        axes = np.add.reduceat(
            turns.apply(shapes[:, 5:8]) * (trust * shapes[:, 8])[:, None], starts
        )
        sigmas = np.sqrt(4 * variances + LASTING_DIAMETER_M**2)
        return np.column_stack([2 * means, sigmas, axes[:, :2] / axes[:, 2:]])
