"""One of the maps to be joined. It stays in its own frame, and is only read."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.fleet.matching.stand import Stand
from loopy_sam_ros.frontend.lidar.mapper import LidarMapper
from loopy_sam_ros.frontend.mapper import Mapper
from loopy_sam_ros.geometry import matrices, se2
from loopy_sam_ros.graph.kinds import Factor


class Tie(NamedTuple):
    """A measured motion between keyframes of two maps, as its factor takes it."""

    first: int
    second: int
    measurement: tuple[float, ...]
    whitener: Floats


def matrix_of(pose: Floats) -> Floats:
    """Of a pose in the plane or in space."""
    numbers = pose.tolist()
    return (
        matrices.from_numbers(numbers)
        if len(pose) > 3
        else matrices.from_planar(se2.as_pose(numbers))
    )


class Survey:
    def __init__(self, name: str, mapper: Mapper | LidarMapper) -> None:
        self.name, self.mapper, self.datum = name, mapper, mapper.datum
        self.stamps, self.poses = mapper.keyframes.path()
        self.keyframes = np.array(mapper.keyframes.variables)
        self.landmarks = found = mapper.published_landmarks()
        self.is_spatial = isinstance(mapper, LidarMapper)
        self.altitude = mapper.antenna.altitude if isinstance(mapper, LidarMapper) else math.nan
        labels = None
        if isinstance(mapper, Mapper):
            known = mapper.landmarks.map.by_variable
            labels = np.array([known[each].label for each in found.variables.tolist()], int)
        self.stand = Stand(found.positions, labels)

    @cached_property
    def path(self) -> Stand:
        """The keyframes' places."""
        return Stand(self.poses[:, :2])

    @cached_property
    def sightings(self) -> tuple[Ints, Ints, Floats]:
        """Of each factor on a published tree: the keyframe's row, the tree's, and the weight."""
        table = self.mapper.engine.graph.factors(Factor.XYZ if self.is_spatial else Factor.XY)
        row_of = np.full(self.mapper.engine.graph.variable_count, -1)
        row_of[self.landmarks.variables] = np.arange(len(self.stand))
        rows = row_of[table.second]
        keyframes = np.searchsorted(self.keyframes, table.first[rows >= 0])
        return keyframes, rows[rows >= 0], table.information[rows >= 0]

    @cached_property
    def scatter(self) -> Floats:
        """Each tree's variance against the poses that saw it."""
        _, rows, information = self.sightings
        weakest = 1 / (1 / information[:, 0, 0] + 1 / information[:, 1, 1])
        return 1 / np.bincount(rows, weakest, len(self.stand))

    @cached_property
    def places(self) -> Floats:
        """The x, y and z of the ground at each tree."""
        found = self.landmarks
        heights = np.zeros(len(found.ids)) if found.heights is None else found.heights
        return np.column_stack([found.positions, heights])
