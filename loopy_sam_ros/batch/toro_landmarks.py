"""Landmarks for TORO, which knows only poses: constraints from them, and their places after."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.batch.node_reduction import fuse
from loopy_sam_ros.batch.toro_constraints import LEAST_WEIGHT, Constraints, totals, turned
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor

# Each sighting is paired with this many of the next ones.
PARTNERS = 3
# Odometry joins sightings from different poses while its heading is this good, in radians.
HEADING_SIGMA = 0.05


def _as_points(graph: FactorGraph, kind: Factor) -> tuple[Ints, Ints, Floats, Floats]:
    """Poses, landmarks, x and y as seen from the pose, and the information about those."""
    table = graph.factors(kind)
    seen, whiteners = table.measurements.reshape(-1, 2), table.whiteners.reshape(-1, 2, 2)
    if kind == Factor.RANGE_BEARING:
        ranges, cos, sin = seen[:, 0], np.cos(seen[:, 1]), np.sin(seen[:, 1])
        reach = np.maximum(abs(ranges), 1e-6)
        polar_from_xy = np.stack([cos, sin, -sin / reach, cos / reach], axis=-1).reshape(-1, 2, 2)
        seen, whiteners = np.column_stack([ranges * cos, ranges * sin]), whiteners @ polar_from_xy
    return table.first, table.second, seen, whiteners.transpose(0, 2, 1) @ whiteners


def _dead_reckoning(odometry: Constraints, count: int) -> tuple[Floats, Floats]:
    """Poses from the constraints between consecutive ones, and the heading's running variance."""
    steps = odometry.forwards()
    steps = steps[steps.second == steps.first + 1]
    motions, variances = np.zeros((count, 3)), np.ones(count)  # a missing step joins nothing
    motions[steps.second] = steps.measurements
    variances[steps.second] = np.minimum(1 / steps.turn_weights, 1)
    path = np.zeros((count, 3))
    path[:, 2] = np.cumsum(motions[:, 2])
    path[1:, :2] = np.cumsum(se2.compose_all(path[:-1], motions[1:])[:, :2], axis=0)
    return path, np.cumsum(variances)


class Sightings:
    """A planar graph's sightings, in the order of their poses."""

    def __init__(self, graph: FactorGraph, poses: Ints) -> None:
        tables = [_as_points(graph, kind) for kind in (Factor.XY, Factor.RANGE_BEARING)]
        pose, landmark, seen, information = map(np.concatenate, zip(*tables, strict=True))
        order = np.lexsort([landmark, pose])
        self._pose, self._pose_count = np.searchsorted(poses, pose[order]), len(poses)
        self.points, self._landmark = np.unique(landmark[order], return_inverse=True)
        self._seen = np.column_stack([seen[order], np.zeros(len(order))])
        self._information = information[order] + LEAST_WEIGHT * np.eye(2)

    def __len__(self) -> int:
        return len(self._pose)

    def _pair_frames(self, odometry: Constraints) -> tuple[Ints, Ints, Floats, Floats, Floats]:
        """Two landmarks make a frame: at their midpoint, facing from one to the other.

        For each view of a pair: the pair's key, the pose, the frame as seen from that pose, and
        the variances of the frame's heading and position.
        """
        path, drift = _dead_reckoning(odometry, self._pose_count)
        one = np.repeat(np.arange(len(self)), PARTNERS)
        other = np.minimum(one + np.tile(np.arange(PARTNERS) + 1, len(self)), len(self) - 1)
        one, other = np.unique([one, other], axis=1)
        doubt = drift[self._pose[other]] - drift[self._pose[one]]
        usable = (self._landmark[one] != self._landmark[other]) & (doubt < HEADING_SIGMA**2)
        one, other, doubt = one[usable], other[usable], doubt[usable]

        motions = se2.between_all(path[self._pose[one]], path[self._pose[other]])
        here, there = self._seen[one, :2], se2.compose_all(motions, self._seen[other])[:, :2]
        low, high = np.sort([self._landmark[one], self._landmark[other]], axis=0)
        baseline = np.where((low == self._landmark[one])[:, None], there - here, here - there)
        frames = np.column_stack([(here + there) / 2, np.arctan2(baseline[:, 1], baseline[:, 0])])
        scatter = (1 / np.linalg.eigvalsh(self._information).clip(min=LEAST_WEIGHT)).mean(axis=1)
        variance = scatter[one] + scatter[other] + doubt * (there**2).sum(axis=1)
        heading = variance / np.maximum((baseline**2).sum(axis=1), LEAST_WEIGHT)
        keys = low.astype(np.int64) * len(self.points) + high
        return keys, self._pose[one], frames, heading, variance / 4

    def pair_constraints(self, odometry: Constraints) -> Constraints:
        """Join each pose that sees a pair of landmarks to the pose that saw the pair best."""
        keys, poses, frames, heading, position = self._pair_frames(odometry)
        order = np.lexsort([heading, keys])
        best = order[np.searchsorted(keys[order], keys)]
        measurements = se2.compose_all(frames[best], se2.between_all(frames, np.zeros(3)))
        turn_variances = heading + heading[best]
        levers = (frames[:, :2] ** 2).sum(axis=1)
        shift_variances = position + position[best] + turn_variances * levers
        information = np.eye(2) / shift_variances[:, None, None]
        return fuse(Constraints(poses[best], poses, measurements, 1 / turn_variances, information))

    def as_constraints(self) -> Constraints:
        """The sightings, with each landmark as a node after the poses, whose heading is free."""
        turn_weights = np.full(len(self), LEAST_WEIGHT)
        nodes = self._pose_count + self._landmark
        return Constraints(self._pose, nodes, self._seen, turn_weights, self._information)

    def place_landmarks(self, graph: FactorGraph, poses: Floats, held: Sequence[int]) -> None:
        """Put each landmark where its sightings from these poses agree best."""
        viewpoints, count = poses[self._pose], len(self.points)
        information = turned(viewpoints, self._information)
        places = se2.compose_all(viewpoints, self._seen)[:, :2, None]
        pulls = totals(self._landmark, information @ places, count)
        means = np.linalg.solve(totals(self._landmark, information, count), pulls)[:, :, 0]
        free = ~np.isin(self.points, held)
        graph.set_values(self.points[free], means[free])
