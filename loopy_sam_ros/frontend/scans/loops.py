"""Ties new scans to the submaps of earlier passes.

Where the drift between the two is small, a scan is aligned from where it should be. Elsewhere it is
searched for, and a place counts once it has been the only good one twice. Such a loop is on
probation, and is undone as a whole if the scans around it clash with the submaps.
"""

from __future__ import annotations

import math
from array import array
from collections import Counter, deque
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.engines.bounded.engine import BoundedEngine
from loopy_sam_ros.frontend.landmarks.landmark_map import LandmarkMap
from loopy_sam_ros.frontend.landmarks.loops.probation import Probation
from loopy_sam_ros.frontend.loop_log import LoopLog
from loopy_sam_ros.frontend.scans.cloud import Cloud
from loopy_sam_ros.frontend.scans.match import LEAST_WALL_POINTS, without_negatives
from loopy_sam_ros.frontend.scans.store import ScanStore
from loopy_sam_ros.frontend.scans.submap import Sought, Submap, cell_size, joined, probes_of
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.kinds import Factor, Loss
from loopy_sam_ros.graph.noise import from_covariance

# In travel: between submaps, each one's reach to either side, and the least gap to a query.
SUBMAP_STEP_M, SUBMAP_REACH_M, LEAST_GAP_M = 5.0, 7.0, 14.0
# Between queries; the reach of the scans that are aligned, and of those that are searched for.
QUERY_STEP_M, ALIGNED_M, SEARCHED_M = 1.5, 0.8, 10.0
LEAST_OVERLAP_M, WIDEST_WINDOW_M, MOST_CONSIDERED, MOST_TRIED = 5.0, 40.0, 40, 3
SMALL_SIGMAS = 0.2, 0.02  # of position and yaw: a drift below these needs no search
# On real ground the heading also drifts steadily, which a covariance does not hold. So beyond three
# sigmas, a window has a margin of so many more, within these limits.
MARGIN_SIGMAS, LEAST_MARGIN, MOST_MARGIN = 6.0, (2.5, 0.1), (20.0, 0.3)
LEAD, SEARCH_WORK = 0.12, 30_000_000
AGREEMENT_M, AGREEMENT_RAD, PROPOSAL_LIFE_M = 0.5, 0.04, 8.0
# A submap is not quite rigid. And no tie is so loose that its information is singular.
BENDING, LOOSEST = np.diag([0.005, 0.005, 0.001]) ** 2, np.diag([1 / 30, 1 / 30, 1.0]) ** 2
LOSS_SCALE = 3.0
# A loop is wrong if so many queries clash within its probation, and such a share of them.
PROBATION_QUERIES, LEAST_CLASHES, MOST_CLASH_SHARE = 60, 3, 0.2
REVISITED_QUERIES, CLASHES_TO_WARN = 40, 6


class Query:
    """The scans around one kept scan, as seen from it."""

    def __init__(self, store: ScanStore, row: int) -> None:
        self._store, self.row, self.travel = store, row, store.travels[row]
        self.anchor, self.pose = store.anchor(row), store.pose(row)
        near = store.span(self.travel - ALIGNED_M, self.travel + ALIGNED_M)
        scans = store.placed(near, row)
        self.cloud, self.cell = joined(scans).thinned(0.05), cell_size(scans)
        self.overlap_m = max(LEAST_OVERLAP_M, scans[0][0].mean_range)

    @cached_property
    def near_probes(self) -> Cloud:
        return probes_of([(self.cloud, se2.IDENTITY)], self.cell)

    @cached_property
    def sought(self) -> Sought:
        return self.sought_over(SEARCHED_M)

    def sought_over(self, length: float) -> Sought:
        end = min(self.travel + length / 2, self._store.travels[-1] + 1e-6)
        end = self._store.travels[self._store.span(self.travel, end)[-1]] + 1e-6
        rows = self._store.span(end - length, end)
        return Sought.of(self._store.placed(rows, self.row), self.cell)


def aligned(query: Query, submap: Submap, start: se2.Pose, sigmas: tuple[float, float]) -> se2.Pose:
    prior = sigmas[0] + 0.03, sigmas[1] + 0.005
    return submap.surfels.align(query.cloud, start, start, prior, 600)[0]


def submap_rows(store: ScanStore, centre: int) -> range:
    travel = store.travels[centre]
    return store.span(travel - SUBMAP_REACH_M, travel + SUBMAP_REACH_M)


def measure_tie(
    query: Query, pose: se2.Pose, submap: Submap, store: ScanStore, centre: int
) -> tuple[int, se2.Pose, Floats]:
    """From the query's pose in a submap of this store: a keyframe of the submap, the query's
    keyframe as seen from it, and the whitener. It is the nearest, so that bending matters least."""
    nearest = int(np.hypot(*(submap.poses[:, :2] - pose[:2]).T).argmin())
    earlier, offset = store.anchor(submap_rows(store, centre)[nearest])
    from_scan = se2.between(se2.as_pose(submap.poses[nearest].tolist()), pose)
    to_keyframe = se2.inverse(query.anchor.offset)
    measurement = se2.compose(se2.compose(offset, from_scan), to_keyframe)
    information = without_negatives(submap.surfels.information(query.cloud, pose)[1])
    covariance = se2.carried_along(np.linalg.inv(information + LOOSEST) + BENDING, to_keyframe)
    return earlier, measurement, from_covariance(covariance)


class _Candidate(NamedTuple):
    centre: int  # the submap's middle scan
    guess: se2.Pose  # the query's pose in it
    sigmas: tuple[float, float]

    @property
    def window(self) -> tuple[float, float]:
        sigmas = np.array(self.sigmas)
        margins = np.minimum(MARGIN_SIGMAS * sigmas + LEAST_MARGIN, MOST_MARGIN)
        reach, turn = (3 * sigmas + margins).tolist()
        return min(reach, WIDEST_WINDOW_M), turn

    @property
    def is_near(self) -> bool:
        return self.sigmas[0] < SMALL_SIGMAS[0] and self.sigmas[1] < SMALL_SIGMAS[1]


class _Proposal(NamedTuple):
    row: int
    centre: int
    pose: se2.Pose


@dataclass
class _Trial:
    checkpoint: Probation
    proposal: _Proposal
    first_tie: int
    ties: int = 0
    clashes: int = 0
    queries: int = 0

    @property
    def is_wrong(self) -> bool:
        return self.clashes >= max(LEAST_CLASHES, MOST_CLASH_SHARE * (self.ties + self.clashes))


class ScanLoops:
    def __init__(
        self, engine: BoundedEngine, store: ScanStore, landmarks: LandmarkMap, log: LoopLog
    ) -> None:
        self._engine, self._store, self._landmarks, self._log = engine, store, landmarks, log
        self._centres, self._centre_keyframes = array("i"), array("i")
        self._indexed = 0
        self._asked_at = -math.inf
        self._submap = lru_cache(maxsize=16)(self._make_submap)
        self._ties: list[int] = []  # factors
        self._asked: list[int] = []  # the row of each query
        self._tried: set[tuple[int, int]] = set()  # query and submap, where they overlapped
        self._to_revisit: deque[int] = deque()
        self._proposals: deque[_Proposal] = deque(maxlen=6)
        self._disproved: list[_Proposal] = []
        self._trials: list[_Trial] = []
        self._clashes: list[int] = []  # the queries of the longest run of them, and of this one
        self._worst: list[int] = []
        self.counts = Counter(dict.fromkeys(("scan_ties", "scan_loops", "scan_loops_undone"), 0))

    def run(self) -> bool:
        """Call when the graph holds every look. True if a loop was undone: restart the engine."""
        store = self._store
        if not len(store) or store.travels[-1] < self._asked_at + QUERY_STEP_M:
            return False
        self._index()
        rows = store.span(max(self._asked_at, store.travels[-1] - 3 * QUERY_STEP_M), math.inf)
        self._asked_at = store.travels[-1]
        self._asked.append(rows[len(rows) // 2])
        self._ask(self._asked[-1], may_search=True)
        for _ in range(min(len(self._to_revisit), 2)):
            self._ask(self._to_revisit.pop(), may_search=False)
        return self._judge_trials()

    def finish(self) -> bool:
        """Try again wherever the map's last shape has brought passes together. True if any tied."""
        self._index()
        before = len(self._ties)
        for row in self._asked:
            self._ask(row, may_search=False)
        return len(self._ties) > before

    def withdraw_since(self, factor_count: int) -> None:
        """Ties that were made on top of a loop that is undone."""
        self._remove_ties(sum(factor < factor_count for factor in self._ties))
        self._trials = [each for each in self._trials if each.first_tie < len(self._ties)]

    def warnings(self) -> list[str]:
        if len(self._worst) < CLASHES_TO_WARN:
            return []
        x, y, _ = self._store.pose(self._worst[0])
        text = (
            f"near x {x:.0f}, y {y:.0f} the scans contradict those of an earlier pass, so walls "
            "may be doubled; unless the place has changed, check the laser's mount and clock"
        )
        return [text]

    def _index(self) -> None:
        store = self._store
        for row in range(self._indexed, len(store)):
            last = store.travels[self._centres[-1]] if self._centres else -math.inf
            if store.travels[row] >= last + SUBMAP_STEP_M:
                self._centres.append(row)
                self._centre_keyframes.append(store.keyframes[row])
        self._indexed = len(store)

    def _make_submap(self, centre: int) -> Submap:
        return Submap(self._store.placed(submap_rows(self._store, centre), centre))

    def _ask(self, row: int, *, may_search: bool) -> None:
        if self._store.cloud(row).wall_count < LEAST_WALL_POINTS:
            return
        query, has_tied, has_clashed = Query(self._store, row), False, False
        for candidate in self._candidates(query, may_search=may_search):
            if (row, candidate.centre) in self._tried:
                continue
            submap = self._submap(candidate.centre)
            if candidate.is_near:
                pose = aligned(query, submap, candidate.guess, candidate.sigmas)
                overlap = submap.overlap(query.near_probes, pose)
                has_clashed |= overlap.is_wrong
                if overlap.is_sound:
                    self._tie(query, candidate.centre, pose)
                    has_tied = True
                if not overlap.is_wrong:
                    continue
            if may_search and self._search(query, candidate):
                has_tied = True
                break  # the other guesses are out of date
        if has_tied:
            self._engine.update()
        self._note_outcome(row, has_tied=has_tied, has_clashed=has_clashed)

    def _candidates(self, query: Query, *, may_search: bool) -> list[_Candidate]:
        """The nearest submap of each earlier pass that may be in view, the oldest passes first."""
        store, engine = self._store, self._engine
        latest = store.span(0.0, query.travel - LEAST_GAP_M - SUBMAP_REACH_M).stop
        count = int(np.searchsorted(self._centres, latest))
        places = engine.graph.values(self._centre_keyframes[:count])
        distances = np.hypot(*(places[:, :2] - query.pose[:2]).T)
        found: dict[int, _Candidate] = {}
        for rank in np.argsort(distances)[:MOST_CONSIDERED].tolist():
            if distances[rank] > query.overlap_m + WIDEST_WINDOW_M:
                break
            covariance = engine.covariance_between(
                self._centre_keyframes[rank], query.anchor.keyframe
            )
            shift, turn = np.sqrt(np.abs([covariance[:2, :2].trace(), covariance[2, 2]])).tolist()
            if distances[rank] > query.overlap_m + (3 + MARGIN_SIGMAS) * shift:
                continue
            # Within a narrow window, the nearest submap of a pass is the only one to try.
            apart = 3 if shift < SUBMAP_STEP_M / 2 else 2
            if all(abs(rank - other) >= apart for other in found):
                centre = self._centres[rank]
                guess = se2.between(store.pose(centre), query.pose)
                found[rank] = _Candidate(centre, guess, (shift, turn))
        near = [found[rank] for rank in sorted(found) if found[rank].is_near]
        far = [each for each in found.values() if may_search and not each.is_near]
        return far[:MOST_TRIED] + near[:MOST_TRIED]

    def _search(self, query: Query, candidate: _Candidate) -> bool:
        """True if it closed a loop."""
        submap = self._submap(candidate.centre)
        found = submap.search(query.sought, candidate.guess, candidate.window, LEAD, SEARCH_WORK)
        if found is None or not found.is_unique:
            return False
        pose = aligned(query, submap, found.pose, (submap.cell, 0.01))
        if not all(
            submap.overlap(each, pose).is_sound for each in (query.sought.probes, query.near_probes)
        ):
            return False
        proposal = _Proposal(query.row, candidate.centre, pose)
        if any(self._agree(proposal, each) for each in self._disproved):
            return False
        travels = self._store.travels
        is_confirmed = any(
            0 < query.travel - travels[each.row] < PROPOSAL_LIFE_M and self._agree(proposal, each)
            for each in self._proposals
        )
        self._proposals.append(proposal)
        if is_confirmed:
            self._close(query, proposal)
        return is_confirmed

    def _agree(self, new: _Proposal, old: _Proposal) -> bool:
        pose_of = self._store.pose
        by_new, by_old = (se2.compose(pose_of(each.centre), each.pose) for each in (new, old))
        by_old = se2.compose(by_old, self._store.motion(old.row, new.row))
        x, y, turn = se2.between(by_new, by_old)
        return math.hypot(x, y) < AGREEMENT_M and abs(turn) < AGREEMENT_RAD

    def _close(self, query: Query, proposal: _Proposal) -> None:
        store = self._store
        x, y, _ = store.pose(proposal.centre)
        first = store.keyframes[store.span(query.travel - LEAST_GAP_M, math.inf)[0]]
        old = [
            each for each in self._landmarks.near(x, y, WIDEST_WINDOW_M) if each.last_seen < first
        ]
        checkpoint = Probation(self._engine, self._landmarks, old, query.anchor.keyframe)
        self._trials.append(_Trial(checkpoint, proposal, len(self._ties)))
        self._tie(query, proposal.centre, proposal.pose)
        self._engine.hurry()
        self._proposals.clear()
        self._to_revisit = deque(self._asked[-REVISITED_QUERIES:-1])
        self.counts["scan_loops"] += 1

    def _tie(self, query: Query, centre: int, pose: se2.Pose) -> None:
        earlier, measurement, root = measure_tie(
            query, pose, self._submap(centre), self._store, centre
        )
        whitener = root.ravel().tolist()
        ends = earlier, query.anchor.keyframe
        self._ties.append(
            self._engine.graph.add_factor(
                Factor.BETWEEN, *ends, measurement, whitener, Loss.CAUCHY, LOSS_SCALE
            )
        )
        self._tried.add((query.row, centre))
        self._log.note_tie(earlier)
        self.counts["scan_ties"] += 1

    def _note_outcome(self, row: int, *, has_tied: bool, has_clashed: bool) -> None:
        for trial in self._trials:
            trial.ties, trial.clashes = trial.ties + has_tied, trial.clashes + has_clashed
            trial.queries += 1
        if has_clashed and not has_tied:
            self._clashes.append(row)
            self._worst = max(self._worst, self._clashes, key=len)
        elif has_tied:
            self._clashes = []

    def _judge_trials(self) -> bool:
        """The newest takes the blame, since all was well until it came."""
        self._trials = [
            each for each in self._trials if each.is_wrong or each.queries < PROBATION_QUERIES
        ]
        if not (self._trials and self._trials[-1].is_wrong):
            return False
        trial = self._trials.pop()
        for earlier in self._trials:
            earlier.clashes -= trial.clashes
        self._remove_ties(trial.first_tie)
        trial.checkpoint.undo()
        self._log.undo_since(trial.checkpoint.keyframe)
        self._disproved.append(trial.proposal)
        self._clashes, self._worst = [], [each for each in self._worst if each < trial.proposal.row]
        self._to_revisit.clear()
        self.counts["scan_loops_undone"] += 1
        return True

    def _remove_ties(self, first: int) -> None:
        self._engine.graph.remove_factors(self._ties[first:])
        self.counts["scan_ties"] -= len(self._ties) - first
        del self._ties[first:]
