"""The trees that are gone, new or thicker from one map to the next that saw their place."""

from __future__ import annotations

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.fleet.matching.stand import Stand
from loopy_sam_ros.fleet.merging.survey import Survey
from loopy_sam_ros.fleet.merging.visibility import LEAST_VIEWS, Visibility
from loopy_sam_ros.fleet.merging.welding import Joint
from loopy_sam_ros.frontend.lidar.mapper import LidarMapper
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.geometry.se3 import from_above

GONE, NEW, THICKER = "gone", "new", "thicker"
CALENDAR_S = 1e9  # earlier stamps count from a robot's start, and do not order its drives
CLEARANCE_M, UNKNOWN_DIAMETER_M = 0.4, 0.3
GROWTH_SIGMAS, LEAST_GROWTH_M, LEAST_COMPARED = 5.0, 0.02, 8
REPLANTED_SHARE = 0.5  # of the diameter: a trunk that has shrunk so is another in the same hole
# Two maps may be out of line where, of so many trees, this share is gone and as many are new.
CROWD, DOUBLED_SHARE = 20, 0.3
_EMPTY, _UNKNOWN = -1, -2  # in place of a tree's row


class Change(NamedTuple):
    kind: str
    tree: int  # its variable in the joint graph
    id: int
    x: float
    y: float
    before: int  # maps, from 0
    after: int
    diameter_before: float
    diameter_after: float


def in_order_of_time(surveys: dict[int, Survey]) -> list[int]:
    """By their stamps where those are dates and do not interleave; else as given."""
    order = sorted(surveys, key=lambda number: surveys[number].stamps.min())
    spans = [f(surveys[number].stamps) for number in order for f in (np.min, np.max)]
    return order if spans[0] > CALENDAR_S and spans == sorted(spans) else list(surveys)


class Comparison:
    def __init__(self, joint: Joint) -> None:
        self._joint, self._order = joint, in_order_of_time(joint.surveys)
        self._sights = {number: Visibility(each) for number, each in joint.surveys.items()}
        found = joint.mapper.published_landmarks()
        self._trees, self._ids, self._stand = found.variables, found.ids, Stand(found.positions)
        heights = np.zeros(len(found.ids)) if found.heights is None else found.heights
        self._places = np.column_stack([found.positions, heights])
        self._radii = np.nan_to_num(found.diameters, nan=UNKNOWN_DIAMETER_M) / 2
        self._rows = {number: self._rows_in(number) for number in self._order}
        self._ease = np.zeros(len(self._trees))  # zero if no map saw it well
        for number, rows in self._rows.items():
            sight = self._sights[number]
            ease = np.append(sight.ease * (sight.views >= LEAST_VIEWS), [0.0, 0.0])
            self._ease = np.maximum(self._ease, ease[rows])
        for number in self._order:
            self._mark_empty(number)
        self.changes = self._changes()

    def _rows_in(self, number: int) -> Ints:
        """For each joint tree."""
        rows, trees = (
            np.full(self._joint.mapper.engine.graph.variable_count + 1, _UNKNOWN),
            self._joint.trees(number),
        )
        rows[trees] = np.arange(len(trees))
        return np.asarray(rows[self._trees])

    def _own_places(self, number: int, trees: Ints) -> Floats:
        """In one map's own frame, by its nearest keyframe."""
        survey, poses, places = (
            self._joint.surveys[number],
            self._joint.poses(number),
            self._places[trees],
        )
        near = Stand(poses).nearest(self._stand.points[trees])[1]
        seen = se2.between_all(from_above(poses)[near], places * (1, 1, 0))
        own = se2.compose_all(from_above(survey.poses)[near], seen)
        own[:, 2] = (places[:, 2] + (survey.poses - poses)[near, 2]) * survey.is_spatial
        return own

    def _mark_empty(self, number: int) -> None:
        rows, sight, survey = self._rows[number], self._sights[number], self._joint.surveys[number]
        is_seen, rank = (
            np.array([each >= 0 for each in self._rows.values()]),
            self._order.index(number),
        )
        has_returned = is_seen[:rank].any(axis=0) & is_seen[rank:].any(axis=0)
        trees = np.flatnonzero((rows < 0) & (self._ease > 0) & ~(has_returned & sight.is_blind))
        if not (len(trees) and len(survey.stand)):
            return
        places = self._own_places(number, trees)
        is_clear = (
            survey.stand.nearest(places[:, :2] @ (1, 1j))[0] > CLEARANCE_M + self._radii[trees]
        )
        is_due = is_clear & sight.would_see(places, self._ease[trees])
        for tree, place in zip(trees[is_due].tolist(), places[is_due], strict=True):
            rows[tree] = _EMPTY if sight.is_empty(place, self._radii[tree]) else _UNKNOWN

    def _diameters(self, number: int) -> tuple[Floats, Floats]:
        """For each joint tree, with its variance. NaN unless the map saw it well."""
        survey = self._joint.surveys[number]
        found, mapper = survey.landmarks, survey.mapper
        if isinstance(mapper, LidarMapper):
            variances = np.square(np.asarray(found.diameter_sigmas))
        else:
            known = mapper.landmarks.map.by_variable
            weights = np.array([known[each].diameter_sums[1] for each in found.variables.tolist()])
            variances = 1 / weights.clip(1e-9)
        diameters = np.where(self._sights[number].views >= LEAST_VIEWS, found.diameters, np.nan)
        first, second = (
            np.append(each, [np.nan] * 2)[self._rows[number]] for each in (diameters, variances)
        )
        return first, second

    def _changes(self) -> list[Change]:
        changes, rows = [], self._rows
        measured = {number: self._diameters(number) for number in self._order}
        for rank, later in combinations(range(len(self._order)), 2):
            before, after = self._order[rank], self._order[later]
            (old, old_variances), (new, new_variances) = measured[before], measured[after]
            is_next = np.ones(len(self._trees), bool)
            for between in self._order[rank + 1 : later]:
                is_next &= rows[between] == _UNKNOWN
            least = _least_growth(new - old, old_variances + new_variances)
            is_replanted = (old - new > least) & (new < REPLANTED_SHARE * old)
            kinds = {
                GONE: ((rows[before] >= 0) & (rows[after] == _EMPTY)) | is_replanted,
                NEW: ((rows[before] == _EMPTY) & (rows[after] >= 0)) | is_replanted,
                THICKER: new - old > least,
            }
            for kind, is_so in kinds.items():
                for row in np.flatnonzero(is_so & is_next).tolist():
                    names, (x, y, _) = (
                        (int(self._trees[row]), int(self._ids[row])),
                        self._places[row].tolist(),
                    )
                    changes.append(
                        Change(kind, *names, x, y, before, after, float(old[row]), float(new[row]))
                    )
        return changes

    def apply(self) -> None:
        """Make the joint map that of the latest time."""
        latest = {
            change.tree: change
            for change in sorted(self.changes, key=lambda each: self._order.index(each.after))
        }
        for tree, change in latest.items():
            if change.kind == GONE:
                self._joint.retire(tree)
            elif math.isfinite(change.diameter_before):
                self._joint.resize(tree, change.diameter_after)

    def warnings(self) -> list[str]:
        names = {number: survey.name for number, survey in self._joint.surveys.items()}
        found = []
        for before, after in combinations(self._order, 2):
            old, new = self._rows[before], self._rows[after]
            judged = np.flatnonzero(
                (np.minimum(old, new) != _UNKNOWN) & (np.maximum(old, new) >= 0)
            )
            if len(judged) < CROWD:
                continue
            crowds = judged[Stand(self._places[judged]).around(self._stand.points[judged], CROWD)]
            shares = np.minimum(*((each[crowds] == _EMPTY).mean(axis=1) for each in (old, new)))
            if shares.max() > DOUBLED_SHARE:
                x, y, _ = self._places[judged[shares.argmax()]]
                found.append(
                    f"near x {x:.0f}, y {y:.0f} {names[before]} and {names[after]} have different "
                    "trees; unless that ground was replanted, one map is bent there, and those "
                    "changes are false; look at their own reports"
                )
        return found


def _least_growth(growths: Floats, variances: Floats) -> Floats:
    """The scatter among all the trees shows what the errors are."""
    known = growths[np.isfinite(growths)]
    if len(known) < LEAST_COMPARED:
        return np.full(len(growths), math.inf)
    scatter = 1.48 * np.median(abs(known - np.median(known)))
    return np.asarray(
        (GROWTH_SIGMAS * np.sqrt(np.maximum(variances, scatter**2))).clip(LEAST_GROWTH_M)
    )
