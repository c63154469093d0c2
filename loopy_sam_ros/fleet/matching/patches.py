"""Lays patches of one stand onto another, and weighs each placement against chance.

Chance takes two forms: trees that stand at random, and a pattern that repeats. The second is learnt
on the spot, from how well the same patch fits when it is shifted by one tree.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Flags, Floats, Ints
from loopy_sam_ros.fleet.matching.stand import Motions, Points, Stand

PATCH_TREES, INNER_TREES, LEAST_PAIRS = 48, 12, 6
OWN_NEIGHBOURS, PLACES_PER_PATCH, SAME_TURN_RAD = 4, 2, 0.15
# In the usual distance between trees: the first guess of a pair's error, and how near the other
# stand must come for a tree to be expected in it.
FIRST_SIGMA, COVERED = 0.08, 1.2
LEAST_SIGMA_M, LEAST_SHARE, MOST_SHARE = 0.005, 0.35, 0.97


class Placed(NamedTuple):
    """One row for each placement of a patch, and one column for each of its trees."""

    rows: Ints  # in their own stand
    moved: Points
    partners: Ints
    squares: Floats  # of the distance to the partner
    densities: Floats
    variances: Floats  # of a true pair's difference on each axis; one column
    shares: Floats  # of the covered trees that have a true partner; one column

    def select(self, chosen: Any) -> Placed:
        return Placed(*(each[chosen] for each in self))

    @property
    def is_covered(self) -> Flags:
        return np.asarray(self.squares * self.densities < COVERED**2)

    def ratios(self, model: Placed) -> Floats:
        """How much likelier a model makes each tree than chance does, if it has a partner."""
        bell = np.exp(-self.squares / (2 * model.variances)) / (math.tau * model.variances)
        return np.asarray(model.shares * bell / self.densities)

    @property
    def weights(self) -> Floats:
        """The chance of each pair being true."""
        ratios = self.ratios(self)
        return np.asarray(ratios / (ratios + 1 - self.shares))

    def gains(self, model: Placed) -> Floats:
        """The log likelihood ratio of each placement."""
        return np.asarray((np.log(1 - model.shares + self.ratios(model)) * self.is_covered).sum(1))


def propose(ours: Stand, theirs: Stand, centres: Ints) -> tuple[Ints, Points]:
    """Patches around these trees of theirs, each laid where most of its triangles recur."""
    (known, index), asked = ours.catalogue, theirs.triangles(centres, OWN_NEIGHBOURS)
    count = min(6 + len(ours) // 400, 32, len(known.corners))
    distances, found = (each.ravel() for each in index.query(asked.sides, range(1, count + 1)))
    source = np.arange(len(asked.corners)).repeat(count)
    turns = np.angle((known.arms[found] * asked.arms[source].conj()).sum(axis=1))
    keys = asked.corners[source] * len(ours) + known.corners[found]
    order = np.lexsort((distances, keys))
    keys, firsts, groups = np.unique(keys[order], return_index=True, return_inverse=True)
    best = order[firsts]
    agrees = np.cos(turns[order] - turns[best][groups]) > math.cos(SAME_TURN_RAD)
    ranked = np.lexsort((distances[best], -np.bincount(groups, agrees), keys // len(ours)))
    own, onto = np.divmod(keys[ranked], len(ours))
    is_kept = np.arange(len(own)) - np.searchsorted(own, own) < PLACES_PER_PATCH
    own, onto, turn = own[is_kept], onto[is_kept], np.exp(1j * turns[best][ranked][is_kept])
    rows = theirs.around(theirs.points[own], PATCH_TREES)
    offsets = theirs.points[rows] - theirs.points[own, None]
    return rows, ours.points[onto, None] + turn[:, None] * offsets


def _pair(ours: Stand, rows: Ints, moved: Points) -> Placed:
    """With the error and the share that explain the distances best."""
    distances, partners = ours.nearest(moved)
    densities = ours.densities[partners]
    variances = FIRST_SIGMA**2 / densities[:, :1]
    placed = Placed(rows, moved, partners, distances**2, densities, variances, 0 * variances + 0.6)
    covered = placed.is_covered.sum(axis=1, keepdims=True)
    for _ in range(6):
        weights = placed.weights
        count = weights.sum(axis=1, keepdims=True)
        total = (weights * placed.squares).sum(axis=1, keepdims=True)
        placed = placed._replace(
            variances=LEAST_SIGMA_M**2 + total / (2 * count - 3).clip(1),
            shares=(count / covered.clip(1)).clip(0.01, MOST_SHARE),
        )
    return placed


def _refit(ours: Stand, placed: Placed, moved: Points) -> Points:
    return Motions.fit(placed.moved, ours.points[placed.partners], placed.weights).apply(moved)


def polish(ours: Stand, rows: Ints, moved: Points, least: int = 0) -> Placed:
    """From the middle outwards. Patches whose middles have under `least` pairs are left out."""
    inner = _pair(ours, rows[:, :INNER_TREES], moved[:, :INNER_TREES])
    is_kept = inner.weights.sum(axis=1) >= least
    rows, moved = rows[is_kept], _refit(ours, inner, moved)[is_kept]
    return _pair(ours, rows, _refit(ours, _pair(ours, rows, moved), moved))


def odds_over_chance(placed: Placed, choices: Any) -> Floats:
    """Log odds, where `choices` is the area times the angle that a patch might have lain in."""
    counts = placed.weights.sum(axis=1)
    spreads = np.std(placed.moved, axis=1) + 1e-3
    volumes = (math.tau * placed.variances[:, 0] / counts.clip(1)) ** 1.5 / spreads
    odds = placed.gains(placed) + np.log(volumes / choices)
    return np.where(
        (counts > LEAST_PAIRS - 0.5) & (placed.shares[:, 0] > LEAST_SHARE), odds, -np.inf
    )


def leads_over_shifts(ours: Stand, placed: Placed) -> tuple[Floats, Points]:
    """For each shift by one tree: the placement's log odds over a pattern that fits as well as
    that shift does, and where the shift puts the patch's middle."""
    middles, leads, places = placed.partners[:, 0], [], []
    steps = ours.points[ours.neighbours[middles, :OWN_NEIGHBOURS].T] - ours.points[middles]
    for shifts in (*steps, *-steps):  # at an edge, the neighbours all lie to one side
        rival = polish(ours, placed.rows, placed.moved + shifts[:, None])
        has_left = abs(rival.moved - placed.moved).mean(axis=1) > abs(shifts) / 2
        is_pattern = has_left & (rival.shares[:, 0] > LEAST_SHARE)
        lead = (placed.gains(placed) - placed.gains(rival)) * (placed.variances < rival.variances)[
            :, 0
        ]
        leads.append(np.where(is_pattern, lead, np.inf))
        places.append(rival.moved[:, 0])
    return np.column_stack(leads), np.column_stack(places)
