"""The confirmed landmarks with their factors, and a grid for finding those near a place."""

from __future__ import annotations

import itertools
import math
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.frontend.noise_model import NoiseModel
from loopy_sam_ros.graph.factor_graph import FactorGraph, as_indices
from loopy_sam_ros.graph.kinds import Factor, Loss, Variable

CELL_M = 20.0
# Loop closures move landmarks, so each step checks the cells of a few.
REFILE_BATCH = 128
REFILE_PERIOD = 8
RECENT_SEARCHES = 8
# A landmark whose place looked empty this often is not published until it is seen again.
DOUBT_ABSENCES = 2
# Counting on from an id above this could overflow 64 bits.
HUGE_LABEL = 2**62


@dataclass(slots=True)
class Diameter:
    """A weighted mean of measured diameters."""

    total: float = 0.0
    weight: float = 0.0
    mean: float = field(init=False)

    def __post_init__(self) -> None:
        self.mean = self.total / self.weight if self.weight else math.nan

    def add(self, diameter: float, sigma: float) -> None:
        if not math.isnan(diameter):
            self.total += diameter / sigma**2
            self.weight += 1 / sigma**2
            self.mean = self.total / self.weight


@dataclass(slots=True, eq=False)
class Landmark:
    variable: int
    serial: int  # never given to another
    label: int = -1  # the id that its detections came with
    diameter: Diameter = field(default_factory=Diameter)
    factors: array[int] = field(default_factory=lambda: array("i"))
    first_seen: int = -1  # keyframes, by their variables
    last_seen: int = -1
    absences: int = 0  # checks since it was last seen that found its place empty
    arrived: bool = False  # its place was empty before it was first seen
    distinct: tuple[int, ...] = ()  # serials of close neighbours that it was seen together with
    cell: tuple[int, int] = (0, 0)


def _cell_of(x: float, y: float) -> tuple[int, int]:
    return math.floor(x / CELL_M), math.floor(y / CELL_M)


class LandmarkMap:
    def __init__(self, graph: FactorGraph, noise: NoiseModel, loss: Loss) -> None:
        self._graph, self._noise, self._loss = graph, noise, loss
        self._cells: defaultdict[tuple[int, int], list[Landmark]] = defaultdict(list)
        self._by_serial: list[Landmark | None] = []
        self._recent: dict[tuple[int, ...], tuple[list[Landmark], Ints]] = {}  # until cells change
        self._refile_calls = self._refile_at = 0
        self.by_variable: dict[int, Landmark] = {}
        self.by_label: dict[int, Landmark] = {}

    def __iter__(self) -> Iterator[Landmark]:
        return iter(self.by_variable.values())

    @property
    def created(self) -> int:
        return len(self._by_serial)

    def since(self, serial: int) -> list[Landmark]:
        return [landmark for landmark in self._by_serial[serial:] if landmark]

    def add(self, position: Sequence[float], label: int = -1) -> Landmark:
        landmark = Landmark(self._graph.add_variable(Variable.POINT, position), self.created, label)
        self.insert(landmark)
        return landmark

    def insert(self, landmark: Landmark) -> None:
        """For one whose variable is in the graph. Serials must rise."""
        landmark.cell = _cell_of(*self._graph.value(landmark.variable))
        self.skip_to(landmark.serial)
        self._by_serial.append(landmark)
        self._cells[landmark.cell].append(landmark)
        self._recent.clear()
        self.by_variable[landmark.variable] = landmark
        if landmark.label >= 0:
            self.by_label[landmark.label] = landmark

    def skip_to(self, serial: int) -> None:
        self._by_serial += [None] * (serial - self.created)

    def add_sighting(
        self, keyframe: int, landmark: Landmark, point: list[float], whitener: list[float]
    ) -> None:
        scale = self._noise.loss_scale
        landmark.factors.append(
            self._graph.add_factor(
                Factor.XY, keyframe, landmark.variable, point, whitener, self._loss, scale
            )
        )
        if landmark.first_seen < 0:
            landmark.first_seen = keyframe
        landmark.last_seen, landmark.absences = keyframe, 0

    def remove_sightings(self, landmark: Landmark, factors: list[int]) -> None:
        self._graph.remove_factors(factors)
        landmark.factors = array("i", np.setdiff1d(landmark.factors, factors).tolist())

    def remove(self, landmark: Landmark) -> None:
        self._graph.remove_factors(landmark.factors)
        self._graph.remove_variable(landmark.variable)
        self._cells[landmark.cell].remove(landmark)
        self._recent.clear()
        self._by_serial[landmark.serial] = None
        del self.by_variable[landmark.variable]

    def merge(self, duplicate: Landmark, kept: Landmark) -> None:
        table = self._graph.table(Factor.XY, duplicate.factors)
        self.remove(duplicate)
        numbers = table.measurements, table.whiteners, self._loss, self._noise.loss_scale
        kept.factors.extend(
            self._graph.add_factors(Factor.XY, table.first, kept.variable, *numbers).tolist()
        )
        ours, theirs = kept.diameter, duplicate.diameter
        kept.diameter = Diameter(ours.total + theirs.total, ours.weight + theirs.weight)
        kept.first_seen = min(kept.first_seen, duplicate.first_seen)
        kept.last_seen, kept.absences = max(kept.last_seen, duplicate.last_seen), 0

    def seen_from(self, landmark: Landmark) -> Ints:
        return self._graph.table(Factor.XY, landmark.factors).first

    def positions(self, landmarks: list[Landmark]) -> Floats:
        """As last solved, which is good enough for a search."""
        return self._graph.values([landmark.variable for landmark in landmarks])

    def near(self, x: float, y: float, radius: float) -> tuple[list[Landmark], Floats]:
        """Every landmark within the radius and some beyond it, and where they were last solved."""
        left, bottom, right, top = span = (
            *_cell_of(x - radius, y - radius),
            *_cell_of(x + radius, y + radius),
        )
        if span not in self._recent:
            found: list[Landmark] = []
            if (right - left) * (top - bottom) > len(self._cells):
                found += self
            else:
                for cell in itertools.product(range(left, right + 1), range(bottom, top + 1)):
                    found += self._cells.get(cell, ())
            if len(self._recent) >= RECENT_SEARCHES:
                self._recent.clear()
            self._recent[span] = found, as_indices([each.variable for each in found])
        found, variables = self._recent[span]
        return found, self._graph.values(variables)

    def refile_some(self) -> None:
        self._refile_calls += 1
        if self._refile_calls % REFILE_PERIOD:
            return
        batch = self._by_serial[self._refile_at : self._refile_at + REFILE_BATCH]
        self._refile_at = self._refile_at + REFILE_BATCH if len(batch) == REFILE_BATCH else 0
        self.refile([landmark for landmark in batch if landmark])

    def refile(self, landmarks: list[Landmark]) -> None:
        cells = np.floor(self.positions(landmarks) / CELL_M).astype(int).tolist()
        for landmark, (column, row) in zip(landmarks, cells, strict=True):
            if (column, row) != landmark.cell:
                self._cells[landmark.cell].remove(landmark)
                self._recent.clear()
                landmark.cell = (column, row)
                self._cells[landmark.cell].append(landmark)

    def undoubted(self) -> list[Landmark]:
        return [each for each in self if each.absences < DOUBT_ABSENCES and not each.arrived]

    def ids(self, landmarks: list[Landmark]) -> list[int]:
        """A detection's own id where it had one; the others count on from the highest of those."""
        start = max((label for label in self.by_label if label < HUGE_LABEL), default=-1) + 1
        return [start + each.serial if each.label < 0 else each.label for each in landmarks]
