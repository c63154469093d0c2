"""A copy of a robot's own graph, which the fleet's work solves beside the steps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.batch import newton
from loopy_sam_ros.batch.system import column_owners
from loopy_sam_ros.fleet.matching.stand import Stand
from loopy_sam_ros.fleet.network.messages import Datum
from loopy_sam_ros.frontend.lidar.mapper import LidarMapper
from loopy_sam_ros.frontend.lidar.trees.inventory import LASTING_SIGMA_M
from loopy_sam_ros.frontend.mapper import Mapper
from loopy_sam_ros.geometry import se3
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import ENDS, Factor, Variable
from loopy_sam_ros.sparse import supernodal_inverse
from loopy_sam_ros.sparse.supernodal import SupernodalCholesky

NOWHERE: Datum = math.nan, math.nan, math.nan
ITERATIONS, TOLERANCE = 6, 1e-3
LOOSE_M, LOOSE_RAD = 100.0, 2.0


def live_values(mapper: Mapper | LidarMapper, variables: Sequence[int]) -> Floats:
    """Without changing what the mapper goes by."""
    return (mapper.engine.peek if isinstance(mapper, Mapper) else mapper.engine.values)(variables)


class Solved:
    """A graph at its optimum. Everything is as seen from above: x, y, and a pose's heading."""

    def __init__(self, graph: FactorGraph) -> None:
        self.graph, self._factor = graph, SupernodalCholesky(graph)
        newton.refine(graph, self._factor, tolerance=TOLERANCE, iterations=ITERATIONS)
        self._factor.step(0.0)
        owners, count = column_owners(graph), graph.variable_count
        self._starts, self._size = np.searchsorted(owners, np.arange(count)), len(owners)
        width = 6 if len(graph.variables(Variable.POSE_3D)) else 3
        self._columns = (self._starts[:, None] + np.arange(width)).clip(max=len(owners) - 1)
        self.values, self._views = np.zeros((count, 3)), np.tile(np.eye(3, width), (count, 1, 1))
        self._views[:, 2] = 0
        for kind in Variable:
            if len(variables := graph.variables(kind)):
                self._note(kind, variables, graph.values(variables))

    def _note(self, kind: Variable, variables: Ints, values: Floats) -> None:
        self.values[variables, :2] = values[:, :2]
        if kind is Variable.POSE:
            self.values[variables, 2], self._views[variables, 2, 2] = values[:, 2], 1
        elif kind is Variable.POSE_3D:  # it turns on its own axes
            self.values[variables, 2] = se3.from_above(values)[:, 2]
            self._views[variables, 2, 3:] = se3.rotations(values).as_matrix()[:, 2]

    @cached_property
    def covariances(self) -> Floats:
        blocks = supernodal_inverse.marginals(self._factor, range(self.graph.variable_count))
        return np.asarray(self._views @ blocks @ self._views.transpose(0, 2, 1))

    def joint(self, trees: Ints) -> Floats:
        whole = supernodal_inverse.joint_covariance(self._factor, trees.tolist())
        is_level = np.arange(len(whole)) % (len(whole) // len(trees)) < 2
        return whole[np.ix_(is_level, is_level)]

    def response(self, trees: Ints, pull: Floats) -> Floats:
        """Every variable's covariance with these trees, times a vector."""
        right_side = np.zeros(self._size)
        right_side[self._columns[trees, :2].ravel()] = pull
        moves = self._factor.solve(right_side)[self._columns]
        return np.asarray(np.einsum("nij,nj->ni", self._views, moves))


class Snapshot:
    """Make it on the mapper's thread. The rest may run on another."""

    def __init__(self, mapper: Mapper | LidarMapper) -> None:
        self.mapper, keyframes = mapper, mapper.keyframes
        self._graph = graph = FactorGraph()
        graph.catch_up(mapper.engine.graph)
        for kind in Variable:
            if len(variables := graph.variables(kind)):
                graph.set_values(variables, live_values(mapper, variables.tolist()))
        self.is_spatial, self.inherited = isinstance(mapper, LidarMapper), keyframes.inherited
        self.keyframes, self.stamps = np.array(keyframes.variables), np.array(keyframes.stamps)
        self.trail_mark = mapper.trail.mark(0) if mapper.trail.inherited else 0
        self.newest, altitude = int(self.keyframes[-1]), math.nan
        # What no number of sightings removes: each tree's variance, and that of the map's scale.
        self.lasting = LASTING_SIGMA_M**2, 0.0
        if isinstance(mapper, LidarMapper):
            stems, altitude = mapper.inventory.stems, mapper.antenna.altitude
            rows = [
                (each, stems[each].serial, -1, len(stems[each].factors))
                for each in mapper.inventory.confirmed()
            ]
        else:
            rows = [
                (each.variable, each.serial, each.label, each.sighting_count)
                for each in mapper.landmarks.map.undoubted()
            ]
            self.lasting = mapper.lasting_variances()
            if mapper.keyframes.is_open:  # its sightings are not in the graph yet
                self.newest = int(self.keyframes[-2:][0])
        table = np.array(rows, int).reshape(-1, 4)
        table = table[np.isin(table[:, 0], graph.ends()[:, 1])]
        self.trees, self.serials, self._labels, self.sightings = table[np.argsort(table[:, 1])].T
        datum, self.is_fixed = mapper.datum, mapper.config.mode == "localization"
        self.is_pinned = self.is_fixed or bool(mapper.config.datum and datum)  # to its frame
        self.datum: Datum = (datum.latitude, datum.longitude, altitude) if datum else NOWHERE

    @cached_property
    def solved(self) -> Solved:
        return Solved(self._graph)

    @cached_property
    def stand(self) -> Stand:
        return Stand(self.solved.values[self.trees], self._labels)

    @property
    def newest_height(self) -> float:
        return self.solved.graph.value(self.newest)[2] if self.is_spatial else 0.0

    def heights(self, rows: Ints) -> Floats:
        values = self.solved.graph.values(self.trees[rows])
        return values[:, 2] if self.is_spatial else np.full(len(rows), math.nan)

    @cached_property
    def this_drive(self) -> tuple[Solved, Datum]:
        """Without a saved map's factors, which other robots may have too. The datum is known if
        this drive has fixes. A tree that it has not seen keeps its place, with a sigma of 1 m."""
        if not self.inherited:
            return self.solved, self.datum
        graph, last = FactorGraph(), self.keyframes[self.inherited - 1]
        graph.catch_up(self.solved.graph)
        for table in map(graph.factors, ENDS):
            is_old = (table.first <= last) | np.isin(table.second, self.keyframes[: self.inherited])
            graph.remove_factors(table.indices[is_old].tolist())
        edges = graph.factors(Factor.BETWEEN_3D if self.is_spatial else Factor.BETWEEN)
        starts = np.setdiff1d(self.keyframes[self.inherited :], edges.second)
        if len(starts):
            shifts, turns = (3, 3) if self.is_spatial else (2, 1)
            weights = np.diag([1 / LOOSE_M] * shifts + [1 / LOOSE_RAD] * turns)
            kind = Factor.POSE_PRIOR_3D if self.is_spatial else Factor.POSE_PRIOR
            graph.add_factors(kind, starts, -1, graph.values(starts), [weights] * len(starts))
        has_fixes = any(
            len(graph.factors(each).indices) for each in (Factor.POSITION, Factor.POSITION_3D)
        )
        return Solved(graph), self.datum if has_fixes else NOWHERE
