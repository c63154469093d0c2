"""One round of a robot's work for the fleet: match, fuse, choose a frame, and say what it knows."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.fleet.matching.stand import columns
from loopy_sam_ros.fleet.network import frames
from loopy_sam_ros.fleet.network.bend import Bend
from loopy_sam_ros.fleet.network.fusion import Claim, Fusion
from loopy_sam_ros.fleet.network.keys import Keys, choose_keys, lasting_covariance
from loopy_sam_ros.fleet.network.messages import (
    MOST_GROUPS,
    PAGE_TREES,
    PINNED,
    Belief,
    Frame,
    Page,
)
from loopy_sam_ros.fleet.network.posterior import Posterior
from loopy_sam_ros.fleet.network.roster import MOST_PAGES, Peer
from loopy_sam_ros.fleet.network.sharing import Sharing, on_earth, rows_of
from loopy_sam_ros.fleet.network.snapshot import Snapshot
from loopy_sam_ros.geometry import se2

SEARCHES_PER_ROUND, ROUNDS_BETWEEN_SEARCHES = 2, 4  # the second once an overlap is known
ROUNDS_TO_DOUBT, MOST_SHOWN = 10, 1500


@dataclass
class Outcome:
    """Nothing changes it afterwards, so any thread may read it."""

    frame: Frame
    bend: Bend | None  # None while the robot is alone in its own frame
    belief: Belief | None
    pages: list[Page]
    bounds: tuple[float, ...]
    neighbours: dict[int, int]  # by session: how many trees they share
    contradicted: list[int]
    others_trees: dict[int, Floats] = field(default_factory=dict)  # by session, in `frame`

    def shares_frame(self, peer: Peer) -> bool:
        is_same = peer.beacon.frame.seniority[1:] == self.frame.seniority[1:]
        is_same &= math.isnan(peer.beacon.frame.datum[0]) == math.isnan(self.frame.datum[0])
        return is_same and peer.session not in self.contradicted


def _pages(own: Snapshot) -> list[Page]:
    last = int(own.serials.max(initial=-1)) // PAGE_TREES
    numbers = range(max(last + 1 - MOST_PAGES, 0), last + 1)
    starts = np.searchsorted(own.serials, PAGE_TREES * np.array([*numbers, last + 1])).tolist()
    positions = columns(own.stand.points)
    return [
        Page(number, own.serials[rows], own.stand.labels[rows], positions[rows])
        for number, rows in zip(numbers, map(slice, starts, starts[1:]), strict=False)
    ]


def _is_replaced(old: Peer, peers: Sequence[Peer]) -> bool:
    """A robot that maps the same readings again starts another session."""
    return any(
        new.name == old.name
        and new.first_heard >= old.last_heard
        and new is not old
        and new.beacon.span[0] < old.beacon.span[1]
        and old.beacon.span[0] < new.beacon.span[1]
        for new in peers
    )


class Rounds:
    """It lasts for one session."""

    def __init__(self, name: str, session: int) -> None:
        self._name, self._session = name, session
        self._sharings: dict[int, Sharing] = {}
        self._doubted: dict[int, int] = {}  # by session: the round of its last contradiction
        self._round, self._rng = 0, np.random.default_rng(session)

    def run(self, own: Snapshot, peers: Sequence[Peer], heard: set[int]) -> Outcome:
        """`heard` are the sessions whose maps are being received."""
        self._round += 1
        neighbours = self._match(own, peers, heard)
        beliefs = {each: belief for each in neighbours if (belief := each.peer.belief)}
        rows = {each: self._own_rows(each, belief) for each, belief in beliefs.items()}
        keys = choose_keys(own, neighbours, self._session)
        trees = np.setdiff1d(np.concatenate([keys.rows, *rows.values()]), [-1])
        frame = frames.own_frame(own, self._name)
        posterior = Posterior(own.solved, own.trees[trees])
        taken = self._fuse(own, posterior, trees, beliefs, rows)
        placement, trusted = (
            frames.Placement(frame),
            [p for p in peers if p.session not in self._doubted],
        )
        if frame.firmness < PINNED and not math.isnan(own.datum[0]):
            placement = frames.by_gps(frame, [peer.beacon.frame for peer in trusted])
        elif frame.firmness < PINNED and taken:
            offers = [
                frames.Offer(each.peer.session, beliefs[each], rows_of(trees, rows[each]))
                for each in taken
            ]
            places = np.column_stack([posterior.values[own.trees[trees], :2], own.heights(trees)])
            placement = frames.by_trees(
                frame, offers, posterior, places, {self._session, *self._doubted}
            )
        posterior.move(placement.motion)
        if math.isnan(placement.frame.datum[0]):
            posterior.stretch(own.lasting[1])
        bend, places = None, posterior.values[own.trees, :2]
        if (taken and not own.is_fixed) or placement.frame is not frame:
            estimate = posterior.values, posterior.covariances, own.solved.covariances
            bend = Bend(
                own.mapper,
                placement.frame,
                own.newest,
                *estimate,
                placement.lift,
                placement.frame is not frame,
            )
        everything = np.vstack([places, posterior.values[own.keyframes, :2]])
        return Outcome(
            placement.frame,
            bend,
            self._belief(own, keys, posterior, trees, placement) if len(keys.rows) else None,
            _pages(own),
            (*everything.min(axis=0).tolist(), *everything.max(axis=0).tolist()),
            {
                each.peer.session: len(each)
                for each in neighbours
                if each.peer.session not in self._doubted
            },
            list(self._doubted),
            {each.peer.session: _unshared(each, places) for each in taken},
        )

    def _match(self, own: Snapshot, peers: Sequence[Peer], heard: set[int]) -> list[Sharing]:
        """The neighbours, those that share most first. The work does not grow with the fleet."""
        known = self._sharings
        self._sharings = known = {
            p.session: known[p.session] if p.session in known else Sharing(p) for p in peers
        }
        self._doubted = {key: at for key, at in self._doubted.items() if key in known}
        linked = sorted((each for each in known.values() if len(each)), key=len, reverse=True)
        linked = linked[: MOST_GROUPS + 2]
        due = [
            each
            for key, each in known.items()
            if key in heard
            and each.peer.pages
            and self._round >= each.searched_at + ROUNDS_BETWEEN_SEARCHES * bool(len(each))
            and self._round >= self._doubted.get(key, -math.inf) + ROUNDS_TO_DOUBT
        ]
        due = sorted(due, key=lambda each: each.searched_at)[:SEARCHES_PER_ROUND]
        for sharing in (followed := list(dict.fromkeys(linked + due))):
            sharing.follow(own)
        for sharing in due:
            sharing.searched_at = self._round
            sharing.search(own, self._rng)
        speaking = [each.peer for each in followed if len(each) and each.peer.belief]
        neighbours = [
            each for each in followed if len(each) and not _is_replaced(each.peer, speaking)
        ]
        return sorted(neighbours, key=len, reverse=True)[:MOST_GROUPS]

    @staticmethod
    def _own_rows(sharing: Sharing, belief: Belief) -> Ints:
        """Of each of its keys in the snapshot, or -1."""
        order = np.argsort(sharing.pairs[:, 1])
        found = rows_of(sharing.pairs[order, 1], belief.serials)
        return np.where(found >= 0, sharing.rows[order[found], 0], -1)

    def _fuse(
        self,
        own: Snapshot,
        posterior: Posterior,
        trees: Ints,
        beliefs: dict[Sharing, Belief],
        rows: dict[Sharing, Ints],
    ) -> list[Sharing]:
        """Returns those whose beliefs are taken."""
        fusion, taken = (
            Fusion(trees.tolist(), posterior.values[own.trees[trees], :2], posterior.joint),
            [],
        )
        for sharing, belief in beliefs.items():
            session = sharing.peer.session
            # A ring that does not close is no proof against this neighbour alone.
            verdict = fusion.take(_claim(own, sharing.peer, belief, rows[sharing], in_rings=True))
            verdict = verdict or fusion.take(
                _claim(own, sharing.peer, belief, rows[sharing], in_rings=False)
            )
            if verdict:
                taken.append(sharing)
                self._doubted.pop(session, None)
            elif verdict is False:
                self._doubted[session] = self._round
                sharing.forget()
        if taken and not own.is_fixed:
            size = 2 * len(trees)
            posterior.condition(fusion.means[: len(trees)], fusion.covariance[:size, :size])
        return taken

    def _belief(
        self,
        own: Snapshot,
        keys: Keys,
        posterior: Posterior,
        trees: Ints,
        placement: frames.Placement,
    ) -> Belief:
        (solved, datum), variables = own.this_drive, own.trees[keys.rows]
        means, rows = solved.values[variables, :2], rows_of(trees, keys.rows)
        covariance = solved.joint(variables) + lasting_covariance(own, means)
        covariance += (1e-10 + 1e-12 * covariance.trace()) * np.eye(len(covariance))
        doubts = [posterior.doubt(rows[keys.groups == each]) for each in range(len(keys.sessions))]
        places = np.column_stack(
            [posterior.values[variables, :2], own.heights(keys.rows) + placement.lift]
        )
        gaussian = own.serials[keys.rows], means, np.linalg.cholesky(covariance), datum
        return Belief(*gaussian, *keys[1:], *placement[:2], places, np.array(doubts))


def _claim(own: Snapshot, peer: Peer, belief: Belief, rows: Ints, *, in_rings: bool) -> Claim:
    """A key is named by its own row here, or else by the two neighbours that share it."""
    names: list[Hashable] = []
    columns = (
        rows.tolist(),
        belief.serials.tolist(),
        belief.groups.tolist(),
        belief.aliases.tolist(),
    )
    for row, serial, group, alias in zip(*columns, strict=True):
        ends = (peer.session, serial), (belief.sessions[group], alias)
        names.append(row if row >= 0 else frozenset(ends) if in_rings else ends[0])
    covariance = belief.root @ belief.root.T + lasting_covariance(own, belief.means)
    is_known = own.mapper.trail.has_inherited(peer.beacon.span[0], peer.beacon.mark)
    return Claim(names, belief.means, covariance, on_earth(own.datum, belief.datum), is_known)


def _unshared(sharing: Sharing, places: Floats) -> Floats:
    """Some of a neighbour's other trees, for people to see. `places` are those of the own."""
    rows = np.setdiff1d(np.arange(len(sharing.stand)), sharing.rows[:, 1])[-MOST_SHOWN:]
    motion = se2.fit_rigid(
        columns(sharing.stand.points[sharing.rows[:, 1]]), places[sharing.rows[:, 0]]
    )
    return se2.transform_points(motion, columns(sharing.stand.points[rows]))
