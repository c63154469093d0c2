"""The confirmed landmarks, and a grid for finding those near a place."""

from __future__ import annotations

import math
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from loopy_sam_ros.graph.factor_graph import FactorGraph

CELL_M = 20.0
# Loop closures move landmarks, so each step checks the cells of a few.
REFILE_BATCH = 128
REFILE_PERIOD = 8


@dataclass(slots=True)
class Diameter:
    """A weighted mean of measured diameters."""

    total: float = 0.0
    weight: float = 0.0

    def add(self, diameter: float, sigma: float) -> None:
        if not math.isnan(diameter):
            self.total += diameter / sigma**2
            self.weight += 1 / sigma**2

    @property
    def mean(self) -> float:
        return self.total / self.weight if self.weight else math.nan


@dataclass(slots=True, eq=False)
class Landmark:
    variable: int
    label: int = -1  # the id that its detections came with
    diameter: Diameter = field(default_factory=Diameter)
    factors: array[int] = field(default_factory=lambda: array("i"))
    cell: tuple[int, int] = (0, 0)


def _cell_of(x: float, y: float) -> tuple[int, int]:
    return math.floor(x / CELL_M), math.floor(y / CELL_M)


class LandmarkMap:
    def __init__(self, graph: FactorGraph) -> None:
        self._graph = graph
        self._all: list[Landmark] = []
        self._cells: defaultdict[tuple[int, int], list[Landmark]] = defaultdict(list)
        self._refile_calls = self._refile_at = 0
        self.by_label: dict[int, Landmark] = {}

    def __iter__(self) -> Iterator[Landmark]:
        return iter(self._all)

    def add(self, landmark: Landmark) -> None:
        landmark.cell = _cell_of(*self._graph.value(landmark.variable))
        self._all.append(landmark)
        self._cells[landmark.cell].append(landmark)
        if landmark.label >= 0:
            self.by_label[landmark.label] = landmark

    def near(self, x: float, y: float, radius: float) -> list[Landmark]:
        """Every landmark within the radius, and some beyond it."""
        left, bottom = _cell_of(x - radius, y - radius)
        right, top = _cell_of(x + radius, y + radius)
        if (right - left) * (top - bottom) > len(self._cells):
            return list(self._all)
        found: list[Landmark] = []
        for column in range(left, right + 1):
            for row in range(bottom, top + 1):
                found += self._cells.get((column, row), ())
        return found

    def refile_some(self) -> None:
        self._refile_calls += 1
        if self._refile_calls % REFILE_PERIOD:
            return
        batch = self._all[self._refile_at : self._refile_at + REFILE_BATCH]
        self._refile_at = self._refile_at + REFILE_BATCH if len(batch) == REFILE_BATCH else 0
        positions = self._graph.values([landmark.variable for landmark in batch])
        for landmark, (column, row) in zip(
            batch, np.floor(positions / CELL_M).astype(int).tolist(), strict=True
        ):
            if (column, row) != landmark.cell:
                self._cells[landmark.cell].remove(landmark)
                landmark.cell = (column, row)
                self._cells[landmark.cell].append(landmark)

    def ids(self) -> list[int]:
        """A detection's own id where it had one; otherwise the lowest that none has."""
        taken, free = self.by_label, -1
        ids = []
        for landmark in self._all:
            if landmark.label < 0:
                free += 1
                while free in taken:
                    free += 1
            ids.append(free if landmark.label < 0 else landmark.label)
        return ids
