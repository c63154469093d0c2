"""A graph's connected parts, and what must be held so that each has one solution."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Variable

_POSE_PRIORS = Factor.POSE_PRIOR, Factor.POSE_PRIOR_3D


def poses_of(graph: FactorGraph) -> Ints:
    return np.union1d(graph.variables(Variable.POSE), graph.variables(Variable.POSE_3D))


def positions_of(graph: FactorGraph) -> Floats:
    """The x, y and z of every variable."""
    positions = np.zeros((graph.variable_count, 3))
    for kind in Variable:
        if len(variables := graph.variables(kind)):
            size = 3 if kind in (Variable.POSE_3D, Variable.POINT_3D) else 2
            positions[variables, :size] = graph.values(variables)[:, :size]
    return positions


def is_spatial(graph: FactorGraph) -> bool:
    return len(graph.variables(Variable.POSE_3D)) > 0


class Parts:
    def __init__(self, graph: FactorGraph, fixed: Sequence[int]) -> None:
        ends, size = graph.ends(), graph.variable_count
        first, second = ends[ends[:, 1] >= 0].T
        links = coo_matrix((np.ones(len(first), bool), (first, second)), shape=(size, size))
        count, part_of = connected_components(links, directed=False)
        poses, given = poses_of(graph), np.array(fixed, dtype=int)
        fixed_poses = np.intersect1d(given, poses)
        # A pose places a part. Points do so in twos.
        whole = np.concatenate([fixed_poses, *(graph.factors(kind).first for kind in _POSE_PRIORS)])
        halves = [graph.factors(kind).first for kind in (Factor.POINT_PRIOR, Factor.POSITION)]
        support = np.bincount(
            part_of[np.concatenate([whole, whole, given, *halves])], minlength=count
        )
        parts, first_rows = np.unique(part_of[poses], return_index=True)
        leaders = poses[first_rows]
        self.count = len(parts)
        self.held: list[int] = np.union1d(given, leaders[support[parts] < 2]).tolist()
        # One pose or more in each part, for methods that need to start from a known pose.
        self.roots: list[int] = np.union1d(
            fixed_poses, leaders[~np.isin(parts, part_of[fixed_poses])]
        ).tolist()
        # The same, for methods that can also start from fixed landmarks.
        self.anchors: list[int] = np.union1d(
            np.array(self.held, dtype=int), leaders[~np.isin(parts, part_of[self.held])]
        ).tolist()
