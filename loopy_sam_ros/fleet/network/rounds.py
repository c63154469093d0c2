"""One round of a robot's work for the fleet: match, fuse, choose a frame, and say what it knows."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.fleet.matching.stand import columns
from loopy_sam_ros.fleet.network import frames
from loopy_sam_ros.fleet.network.bend import Bend
from loopy_sam_ros.fleet.network.fusion import Claim, Fusion
from loopy_sam_ros.fleet.network.keys import Keys, choose_keys, lasting_covariance
from loopy_sam_ros.fleet.network.messages import (
    ON_EARTH,
    PAGE_TREES,
    PINNED,
    Belief,
    Frame,
    Page,
)
from loopy_sam_ros.fleet.network.neighbours import Company, Neighbours
from loopy_sam_ros.fleet.network.posterior import Posterior
from loopy_sam_ros.fleet.network.roster import MOST_PAGES, Peer
from loopy_sam_ros.fleet.network.sharing import Sharing, rows_of
from loopy_sam_ros.fleet.network.snapshot import Snapshot
from loopy_sam_ros.geometry import se2

MOST_SHOWN = 1500
ROUNDS_TO_AGREE = 20  # on a frame, once trees are shared


@dataclass
class Outcome:
    """Nothing changes it afterwards, so any thread may read it."""

    frame: Frame
    bend: Bend | None  # None while the robot is alone in its own frame
    belief: Belief | None
    pages: list[Page]
    bounds: tuple[float, ...]
    pose: tuple[float, ...]  # x, y, yaw and z of the newest keyframe
    neighbours: dict[int, int]  # by session: how many trees they share
    contradicted: list[int]
    off_by_gps: list[int]  # their trees fit, but not where their GPS puts them
    unjoined: list[int]  # they have long shared trees, and are still in another frame
    others_trees: dict[int, Floats]  # by session, in `frame`

    def shares_frame(self, peer: Peer) -> bool:
        return self.frame.is_same(peer.beacon.frame) and peer.session not in self.contradicted


def _pages(own: Snapshot) -> list[Page]:
    last = int(own.serials.max(initial=-1)) // PAGE_TREES
    numbers = range(max(last + 1 - MOST_PAGES, 0), last + 1)
    starts = np.searchsorted(own.serials, PAGE_TREES * np.array([*numbers, last + 1])).tolist()
    positions = columns(own.stand.points)
    return [
        Page(number, own.serials[rows], own.stand.labels[rows], positions[rows])
        for number, rows in zip(numbers, map(slice, starts, starts[1:]), strict=False)
    ]


def _own_rows(sharing: Sharing, belief: Belief) -> Ints:
    """Of each of its keys in the snapshot, or -1."""
    order = np.argsort(sharing.pairs[:, 1])
    found = rows_of(sharing.pairs[order, 1], belief.serials)
    return np.where(found >= 0, sharing.rows[order[found], 0], -1)


class _Heard(NamedTuple):
    sharing: Sharing
    belief: Belief
    rows: Ints


class Rounds:
    """It lasts for one session."""

    def __init__(self, name: str, session: int) -> None:
        self._name, self._session = name, session
        self._neighbours, self._off_by_gps = Neighbours(session), list[int]()
        self._placement: frames.Placement | None = None
        self._rounds_apart: dict[int, int] = {}  # by session

    def run(self, own: Snapshot, company: Company) -> Outcome:
        neighbours = self._neighbours.match(own, company, self._placement)
        heard = [
            _Heard(n, belief, _own_rows(n, belief)) for n in neighbours if (belief := n.peer.belief)
        ]
        keys = choose_keys(own, neighbours, self._session)
        trees = np.setdiff1d(np.concatenate([keys.rows, *(each.rows for each in heard)]), [-1])
        posterior, frame = (
            Posterior(own.solved, own.trees[trees]),
            frames.own_frame(own, self._name),
        )
        taken = self._fuse(own, posterior, trees, heard)
        self._placement = placement = self._place(own, frame, company, posterior, trees, taken)
        posterior.move(placement.motion)
        if math.isnan(placement.frame.datum[0]):
            posterior.stretch(own.lasting[1])

        bend, is_foreign = None, placement.frame is not frame
        if is_foreign or (taken and not own.is_fixed):
            estimate = posterior.values, posterior.covariances, own.solved.covariances
            bend = Bend(
                own.mapper, placement.frame, own.newest, *estimate, placement.lift, is_foreign
            )
        places, doubted = posterior.values[own.trees, :2], self._neighbours.doubted
        everything = np.vstack([places, posterior.values[own.keyframes, :2]])
        return Outcome(
            frame=placement.frame,
            bend=bend,
            belief=self._belief(own, keys, posterior, trees, placement) if len(keys.rows) else None,
            pages=_pages(own),
            pose=(*posterior.values[own.newest].tolist(), own.newest_height + placement.lift),
            bounds=(*everything.min(axis=0).tolist(), *everything.max(axis=0).tolist()),
            neighbours={
                n.peer.session: len(n) for n in neighbours if n.peer.session not in doubted
            },
            contradicted=list(doubted),
            off_by_gps=self._off_by_gps,
            unjoined=self._unjoined(
                [each.sharing.peer for each in taken], company, placement.frame
            ),
            others_trees={n.sharing.peer.session: _unshared(n.sharing, places) for n in taken},
        )

    def _fuse(
        self, own: Snapshot, posterior: Posterior, trees: Ints, heard: list[_Heard]
    ) -> list[_Heard]:
        """Returns those that are taken."""
        means = posterior.values[own.trees[trees], :2]
        fusion, taken, self._off_by_gps = Fusion(trees.tolist(), means, posterior.joint), [], []
        for each in heard:
            peer = each.sharing.peer
            whole, alone = (_claim(own, peer, *each[1:], in_rings=ring) for ring in (True, False))
            # A ring that does not close is no proof against this neighbour alone.
            verdict = fusion.take(whole) or fusion.take(alone)
            if (
                verdict is False
                and alone.frame
                and (verdict := fusion.take(alone._replace(frame=None)))
            ):
                self._off_by_gps.append(peer.session)
            if verdict:
                taken.append(each)
                self._neighbours.doubted.pop(peer.session, None)
            elif verdict is False:
                self._neighbours.doubt(each.sharing)
        if taken and not own.is_fixed:
            size = 2 * len(trees)
            posterior.condition(fusion.means[: len(trees)], fusion.covariance[:size, :size])
        return taken

    def _place(
        self,
        own: Snapshot,
        frame: Frame,
        company: Company,
        posterior: Posterior,
        trees: Ints,
        taken: list[_Heard],
    ) -> frames.Placement:
        shunned = {self._session, *self._neighbours.doubted}
        if frame.firmness == ON_EARTH:
            return frames.by_gps(
                frame, [p.beacon.frame for p in company.peers if p.session not in shunned]
            )
        if frame.firmness == PINNED or not taken:
            return frames.Placement(frame)
        offers = [
            frames.Offer(n.sharing.peer.session, n.belief, rows_of(trees, n.rows)) for n in taken
        ]
        places = np.column_stack([posterior.values[own.trees[trees], :2], own.heights(trees)])
        return frames.by_trees(frame, offers, posterior, places, shunned)

    def _unjoined(self, peers: list[Peer], company: Company, frame: Frame) -> list[int]:
        self._rounds_apart = {
            peer.session: self._rounds_apart.get(peer.session, 0) + 1
            for peer in peers
            if peer.session in company.live and not frame.is_same(peer.beacon.frame)
        }
        return [key for key, rounds in self._rounds_apart.items() if rounds > ROUNDS_TO_AGREE]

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
    return Claim(
        names, belief.means, covariance, frames.on_earth(own.datum, belief.datum), is_known
    )


def _unshared(sharing: Sharing, places: Floats) -> Floats:
    """Some of a neighbour's other trees, for people to see. `places` are those of the own."""
    rows = np.setdiff1d(np.arange(len(sharing.stand)), sharing.rows[:, 1])[-MOST_SHOWN:]
    motion = se2.fit_rigid(
        columns(sharing.stand.points[sharing.rows[:, 1]]), places[sharing.rows[:, 0]]
    )
    return se2.transform_points(motion, columns(sharing.stand.points[rows]))
