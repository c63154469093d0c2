"""Finds the stretches of ground that two stands share. Each grows from a patch that surely fits."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Flags, Floats, Ints
from loopy_sam_ros.fleet.matching import patches
from loopy_sam_ros.fleet.matching.labels import by_labels
from loopy_sam_ros.fleet.matching.pairing import Overlap, Prior, grow, one_to_one
from loopy_sam_ros.fleet.matching.patches import LEAST_PAIRS, PATCH_TREES, Placed
from loopy_sam_ros.fleet.matching.stand import Motions, Points, Stand, columns

LEAST_ODDS, BATCH = 10.0, 48
NEARBY_M = 12.0  # how far off a guess from other overlaps may be
# GPS is overruled by trees within this distance and so many of its sigmas, and this turn.
GPS_REACH_M, GPS_SIGMAS, GPS_TURN_RAD, MOST_TURN_RAD = 30.0, 5.0, 0.2, 0.8


class Search(NamedTuple):
    overlaps: list[Overlap]
    is_regular: bool  # some patches fit, but about as well when shifted


class _Seeds:
    """Placements that beat random trees, the best first."""

    def __init__(self, ours: Stand, theirs: Stand, centres: Ints, prior: Prior | None) -> None:
        self._ours, self._theirs, self._prior, self._tries = ours, theirs, prior, len(centres)
        rows, moved = patches.propose(ours, theirs, centres)
        if prior:
            more = theirs.around(theirs.points[centres], PATCH_TREES)
            rows = np.vstack([rows, more])
            moved = np.vstack([moved, prior.motion.apply(theirs.points[more])])
        placed = patches.polish(ours, rows, moved, least=LEAST_PAIRS - 2)
        choices = np.full(len(placed.rows), math.tau * (1 / ours.densities).sum() * len(centres))
        if prior:
            gaps = self._gaps(placed, placed.moved[:, :1])[:, 0]
            near = math.pi * (GPS_SIGMAS * prior.sigma) ** 2 * GPS_TURN_RAD * len(centres)
            choices = np.where(gaps < GPS_SIGMAS * prior.sigma, np.minimum(choices, near), choices)
            turns = Motions.fit(theirs.points[placed.rows], placed.moved).turns / prior.motion.turns
            is_turned = abs(np.angle(turns[:, 0])) > MOST_TURN_RAD
            choices[is_turned | (gaps > GPS_REACH_M + GPS_SIGMAS * prior.sigma)] = 1e300
        odds = patches.odds_over_chance(placed, choices)
        self.waiting = placed.select(np.argsort(-odds)[: (odds > LEAST_ODDS).sum()])

    def _gaps(self, placed: Placed, middles: Points) -> Floats:
        assert self._prior is not None
        expected = self._prior.motion.apply(self._theirs.points[placed.rows[:, :1]])
        return np.asarray(abs(middles - expected))

    def beat_shifts(self, placed: Placed) -> Flags:
        leads, middles = patches.leads_over_shifts(self._ours, placed)
        leads -= math.log(4 * len(self._ours) * self._tries)
        if self._prior:
            own, rivals = (self._gaps(placed, each) ** 2 for each in (placed.moved[:, :1], middles))
            by_gps = (rivals - own) / (2 * self._prior.sigma**2)
            is_near = own < (GPS_SIGMAS * self._prior.sigma) ** 2
            leads = np.where(is_near, np.maximum(leads, by_gps), leads)
        return np.asarray(leads.min(axis=1) > LEAST_ODDS)


def _is_within(placed: Placed, overlaps: list[Overlap], count: int) -> Flags:
    weights, is_known = placed.weights, np.zeros(len(placed.rows), bool)
    for overlap in overlaps:
        partner_of = np.full(count, -1)
        partner_of[overlap.pairs[:, 1]] = overlap.pairs[:, 0]
        same = (weights * (partner_of[placed.rows] == placed.partners)).sum(axis=1)
        is_known |= same > weights.sum(axis=1) / 4
    return is_known


def _united(overlaps: list[Overlap], new: Overlap) -> list[Overlap]:
    """The last is the new one, with any that it has grown into."""
    others = []
    for each in overlaps:
        if np.isin(each.pairs @ (1 << 32, 1), new.pairs @ (1 << 32, 1)).sum() < LEAST_PAIRS:
            others.append(each)
        else:
            is_free = ~(
                np.isin(each.pairs[:, 0], new.pairs[:, 0])
                | np.isin(each.pairs[:, 1], new.pairs[:, 1])
            )
            new = Overlap(np.vstack([new.pairs, each.pairs[is_free]]), max(new.sigma, each.sigma))
    return [*others, new]


def find_overlaps(ours: Stand, theirs: Stand, centres: Ints, prior: Prior | None = None) -> Search:
    """Tries the patches around these trees of theirs. The overlaps may contradict one another."""
    if labelled := by_labels(ours, theirs, prior):
        return Search([labelled], False)
    if min(len(ours), len(theirs)) <= LEAST_PAIRS or not len(centres):
        return Search([], False)
    seeds, overlaps, is_regular = _Seeds(ours, theirs, centres, prior), list[Overlap](), False
    waiting = seeds.waiting
    while len(waiting.rows):
        batch, waiting = waiting.select(slice(BATCH)), waiting.select(slice(BATCH, None))
        is_sure = seeds.beat_shifts(batch)
        is_regular |= not is_sure.all()
        batch = batch.select(is_sure)
        while len(batch.rows):
            is_pair, sigma = batch.weights[0] > 0.5, math.sqrt(batch.variances[0, 0])
            pairs = np.column_stack([batch.partners[0], batch.rows[0]])[is_pair]
            seed = Overlap(one_to_one(pairs, batch.squares[0, is_pair]), sigma)
            overlaps = _united(overlaps, grow(ours, theirs, seed))
            batch = batch.select(slice(1, None))
            batch, waiting = (
                each.select(~_is_within(each, overlaps[-1:], len(theirs)))
                for each in (batch, waiting)
            )
    return Search(overlaps, is_regular)


def find_nearby(
    ours: Stand, theirs: Stand, guess: Motions, paired: Ints, count: int, skipped: int = 0
) -> list[Overlap]:
    """Thin overlaps, away from their trees that are `paired`. It tries at most so many patches,
    among those that a rough guess brings near ours; `skipped` varies the choice."""
    if not (len(ours) and len(theirs)):
        return []
    is_open = ours.nearest(guess.apply(theirs.points))[0] < NEARBY_M
    if len(paired):
        is_open &= Stand(columns(theirs.points[paired])).nearest(theirs.points)[0] > 2 * NEARBY_M
    if not len(centres := np.flatnonzero(is_open)):
        return []
    places = Stand(columns(guess.apply(theirs.points[centres])))
    rows = np.flatnonzero(places.nearest(ours.points)[0] < 2 * NEARBY_M)
    part, step = Stand(columns(ours.points[rows])), 1 + len(centres) // count
    found = find_overlaps(part, theirs, centres[skipped % step :: step], Prior(guess, NEARBY_M / 3))
    return [
        each._replace(pairs=np.column_stack([rows[each.pairs[:, 0]], each.pairs[:, 1]]))
        for each in found.overlaps
    ]
