"""Ties the maps together once they are in one graph, makes one of each tree, and solves."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.batch import newton
from loopy_sam_ros.engines.bounded.global_solve import Effort
from loopy_sam_ros.fleet.matching.stand import Stand
from loopy_sam_ros.fleet.merging.following import Walk
from loopy_sam_ros.fleet.merging.placing import Plan
from loopy_sam_ros.fleet.merging.scenery import scenery_of
from loopy_sam_ros.fleet.merging.survey import Survey, Tie
from loopy_sam_ros.frontend.landmarks.landmark_map import DOUBT_ABSENCES
from loopy_sam_ros.frontend.lidar.mapper import LidarMapper
from loopy_sam_ros.frontend.lidar.trees.inventory import HEIGHT_GATE_M
from loopy_sam_ros.frontend.mapper import Mapper
from loopy_sam_ros.frontend.scans.loops import LOSS_SCALE
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Loss, Variable

# In the solved map, two trees are one within so many of the pairs' sigmas or this distance, but
# at most this share of the spacing; and only if such a share of their neighbours have partners.
TWIN_SIGMAS, TWIN_M, TWIN_SPACINGS = 6.0, 0.4, 0.25
TWIN_NEIGHBOURS, LEAST_PAIRED_SHARE = 12, 0.25
ROUGH_ITERATIONS, ITERATIONS = 3, 20
CLASHES_TO_WARN = 4


class Joint:
    """`variables` gives, for each map, the joint graph's number for each variable of its own."""

    def __init__(
        self, mapper: Mapper | LidarMapper, surveys: dict[int, Survey], variables: dict[int, Ints]
    ) -> None:
        self.mapper, self.surveys, self.variables = mapper, surveys, variables
        self._graph = mapper.engine.graph
        self._kept = np.append(np.arange(self._graph.variable_count), -1)  # what each became
        self._seen_by = {
            tree: {number}
            for number in surveys
            for tree in self.trees(number).tolist()
            if tree >= 0
        }
        self.merged = 0
        self.ties: list[tuple[int, int]] = []  # their keyframes

    def trees(self, number: int) -> Ints:
        """The joint variable of each tree of one map, or -1 if another map has brought it."""
        return np.asarray(
            self._kept[self.variables[number][self.surveys[number].landmarks.variables]]
        )

    def poses(self, number: int) -> Floats:
        """Of one map's keyframes."""
        return self._graph.values(self.variables[number][self.surveys[number].keyframes])

    def path(self, number: int) -> tuple[Floats, Floats]:
        """One map's stamps and poses, in order of time. Older formats have only keyframes."""
        survey = self.surveys[number]
        keyframes, rows = survey.mapper.trail.since(0)
        # A step's keyframe has steps itself, unless it ends a drive or is of an older format.
        has_steps = np.isin(survey.keyframes, keyframes)
        bare = np.flatnonzero(~(has_steps | np.append(False, has_steps[:-1])))
        stamps, poses = np.append(survey.stamps[bare], rows[:, 0]), self.poses(number)[bare]
        if len(rows):
            between = self.mapper.keyframes.smooth(self.variables[number][keyframes], rows[:, 1:])
            poses = np.vstack([poses, between])
        order = np.argsort(stamps, kind="stable")
        return stamps[order], poses[order]

    def shared(self, number: int) -> tuple[int, int]:
        """How many of one map's trees another has too, and how many ties it has."""
        trees = [tree < 0 or len(self._seen_by[tree]) > 1 for tree in self.trees(number).tolist()]
        is_own = np.isin(np.reshape(self.ties, (-1, 2)), self.variables[number])
        return sum(trees), int(is_own.any(axis=1).sum())

    def weld(self, plan: Plan) -> None:
        for link in plan.links:
            first, second = self.variables[link.first], self.variables[link.second]
            for tie in link.ties:
                if (
                    second[tie.second] not in first
                ):  # a drive that both hold needs no ties to itself
                    self._tie(tie._replace(first=first[tie.first], second=second[tie.second]))
            self._merge(link.first, link.second, link.pairs)
        self._solve_roughly()
        if self.ties:
            self._tie_again()
        for numbers in combinations(self.surveys, 2):
            self._merge(*numbers, self._twins(*numbers))
        self.solve()

    def _tie(self, tie: Tie) -> None:
        kind = Factor.BETWEEN_3D if isinstance(self.mapper, LidarMapper) else Factor.BETWEEN
        numbers = tie.measurement, tie.whitener.ravel().tolist()
        self._graph.add_factor(kind, tie.first, tie.second, *numbers, Loss.CAUCHY, LOSS_SCALE)
        self.ties.append((int(tie.first), int(tie.second)))

    def _walks(self) -> Iterator[tuple[int, Walk]]:
        """Of each map through all those before it, as they lie now."""
        tied, start = {second for _, second in self.ties}, 0
        for number, variables in self.variables.items():
            end = max(int(variables.max()) + 1, start)
            ours, theirs = scenery_of(self.mapper, 0, start), scenery_of(self.mapper, start, end)
            if ours and theirs:
                yield number, Walk(ours, theirs, tied)
            start = end

    def _tie_again(self) -> None:
        """A map's open loop may have been closed by another, which brings further passes near."""
        self.solve()
        runs = [run for _, walk in self._walks() for run in walk.from_guess(np.eye(4))]
        for tie in (tie for run in runs if run.is_sound for tie in run.ties):
            self._tie(tie)
        self._solve_roughly()

    def warnings(self) -> list[str]:
        clashes = [(number, walk.longest_clash()) for number, walk in self._walks()]
        return [
            f"near x {places[0][0]:.0f}, y {places[0][1]:.0f} what {self.surveys[number].name} saw "
            "contradicts an earlier map, so things may be mapped twice; unless the place has "
            "changed, look at each map's own report"
            for number, places in clashes
            if len(places) >= CLASHES_TO_WARN
        ]

    def solve(self) -> None:
        if isinstance(self.mapper, LidarMapper):
            newton.refine(self._graph, iterations=ITERATIONS)
            self.mapper.restart(from_graph=True)
        else:
            self.mapper.restart(Effort.FINAL)

    def _solve_roughly(self) -> None:
        """Robust losses would take an overlap that is still a metre open for a mistake."""
        plain = FactorGraph()
        plain.catch_up(self._graph)
        plain.set_loss(range(plain.factor_count), Loss.NONE)
        newton.refine(plain, tolerance=0.01, iterations=ROUGH_ITERATIONS)
        for kind in Variable:
            if len(variables := plain.variables(kind)):
                self._graph.set_values(variables, plain.values(variables))
        newton.refine(self._graph, tolerance=1e-3, iterations=ITERATIONS)

    def _merge(self, first: int, second: int, pairs: Ints) -> None:
        """No two trees of one map become one."""
        ours, theirs = self.trees(first)[pairs[:, 0]], self.trees(second)[pairs[:, 1]]
        for ends in zip(ours.tolist(), theirs.tolist(), strict=True):
            kept, duplicate = sorted(ends)
            if self._seen_by.keys() >= {kept, duplicate} and not (
                self._seen_by[kept] & self._seen_by[duplicate]
            ):
                self._seen_by[kept] |= self._seen_by.pop(duplicate)
                self._kept[self._kept == duplicate] = kept
                self._merge_two(duplicate, kept)
                self.merged += 1

    def _merge_two(self, duplicate: int, kept: int) -> None:
        if isinstance(self.mapper, LidarMapper):
            self.mapper.inventory.merge(duplicate, kept)
        else:
            landmarks = self.mapper.landmarks.map
            landmarks.merge(landmarks.by_variable[duplicate], landmarks.by_variable[kept])

    def _twins(self, first: int, second: int) -> Ints:
        """Pairs of rows that the solved map lays on each other."""
        trees = self.trees(first), self.trees(second)
        rows = [np.flatnonzero(each >= 0) for each in trees]
        if min(map(len, rows)) < 2:
            return np.empty((0, 2), int)
        here, there = (self._graph.values(t[r]) for t, r in zip(trees, rows, strict=True))
        ours, theirs = Stand(here), Stand(there)
        gaps, partners = ours.nearest(theirs.points)
        covariances = (
            self.surveys[first].scatter[rows[0]][partners] + self.surveys[second].scatter[rows[1]]
        )
        gates = np.maximum(TWIN_SIGMAS * np.sqrt(covariances), TWIN_M)
        fits = gaps < np.minimum(gates, TWIN_SPACINGS / np.sqrt(ours.densities[partners]))
        fits &= abs(here[partners, 2:] - there[:, 2:]).sum(axis=1) < HEIGHT_GATE_M
        labels = (
            self.surveys[first].stand.labels[rows[0]][partners],
            self.surveys[second].stand.labels[rows[1]],
        )
        is_tagged = (labels[0] >= 0) & (labels[1] >= 0)
        if (is_tagged & (labels[0] == labels[1]) & (gaps == 0)).any():  # so the ids are shared
            fits &= ~is_tagged | (labels[0] == labels[1])
        found = np.flatnonzero(fits & (gaps > 0))
        found = found[theirs.nearest(ours.points[partners[found]])[1] == found]
        near = theirs.around(theirs.points[found], TWIN_NEIGHBOURS + 1)[:, 1:]
        found = found[fits[near].mean(axis=1) >= LEAST_PAIRED_SHARE]
        return np.column_stack([rows[0][partners[found]], rows[1][found]])

    def retire(self, tree: int) -> None:
        """In a planar map it keeps its id, in case it is seen again."""
        if isinstance(self.mapper, LidarMapper):
            self.mapper.inventory.remove(tree)
        else:
            self.mapper.landmarks.map.by_variable[tree].absences = DOUBT_ABSENCES

    def resize(self, tree: int, diameter: float) -> None:
        """Its diameter is that of a later map, and no mean over the years."""
        if isinstance(self.mapper, LidarMapper):
            inventory = self.mapper.inventory
            inventory.stems[tree].radius = diameter / 2
            shapes = [inventory.shapes[factor] for factor in inventory.stems[tree].factors]
            for shape in shapes:
                shape[0] = diameter / 2
        else:
            landmark = self.mapper.landmarks.map.by_variable[tree]
            weight = landmark.diameter_sums[1]
            landmark.diameter_sums = diameter * weight, weight
