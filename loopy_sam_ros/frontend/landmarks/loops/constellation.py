"""Lays the landmarks around the robot onto older ones, or says that it cannot be sure.

Points are complex numbers. A placement is scored by how much likelier it makes the young landmarks
than chance would. Chance includes their own regularity: what they gain when laid onto themselves.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.frontend.landmarks.loops.drift import tree_of

Points = Any

MOST_YOUNG, ANCHORS, NEIGHBOURS, MOST_FINALISTS = 32, 10, 5, 12
MOST_TURN_RAD, LEAST_PAIRS = 0.5, 4
# The share of the young that are in the old map, and of those, the share with thrice the error.
MAPPED_SHARE, LOOSE_SHARE = 0.7, 0.2
# In log odds: over there being no loop here, and over every other placement.
LEAST_ODDS, LEAST_LEAD = 6.0, 6.0
# A pattern is too regular to tell if a shift of itself gains this share of what a true loop does.
REGULAR_SHARE = 0.7
# Real drift outgrows its covariance, so the prior is this much wider, with heavy tails.
PRIOR_WIDENING, MOST_SIGMAS = 1.5, 25.0


class Doubt(Enum):
    NO_FIT = auto()
    AMBIGUOUS = auto()


class _Placement(NamedTuple):
    moved: Points
    gain: float
    covered: int
    rows: Ints  # of the young that have a partner
    partners: Ints


def _columns(points: Points) -> Floats:
    return np.stack([points.real, points.imag], axis=-1)


class _Target:
    def __init__(self, points: Points, sigma: float) -> None:
        self.points, self.sigma, self.tree = points, sigma, tree_of(_columns(points))
        count = min(NEIGHBOURS, len(points) - 1)
        distances, nearest = self.tree.query(_columns(points), count + 1)
        self.densities = count / (math.pi * distances[:, -1].clip(0.1) ** 2)
        self.spacing = float(np.median(distances[:, 1]))
        self.firsts, self.seconds = np.arange(len(points)).repeat(count), nearest[:, 1:].ravel()

    def gains(self, moved: Points, blur: float = 1.0) -> tuple[Floats, Floats, Ints]:
        """Each point's log likelihood ratio, and its distance to which point. Far ones gain 0."""
        distances, rows = self.tree.query(_columns(moved), distance_upper_bound=self.spacing)
        rows, sigma = rows.clip(max=len(self.points) - 1), blur * self.sigma
        squares = (distances / sigma) ** 2
        fit = (1 - LOOSE_SHARE) * np.exp(-squares / 2) + LOOSE_SHARE / 9 * np.exp(-squares / 18)
        ratios = (
            1 - MAPPED_SHARE + MAPPED_SHARE * fit / (math.tau * sigma**2 * self.densities[rows])
        )
        return np.where(distances < np.inf, np.log(ratios), 0.0), distances, rows

    def proposals(self, young: Points) -> tuple[Points, Ints, Ints]:
        """The young under each motion that lays two of them on two of these, and a pair's rows."""
        spans, found = self.points[self.seconds] - self.points[self.firsts], []
        for first in range(min(ANCHORS, len(young))):
            span = young[np.argsort(abs(young - young[first]))[1 + first % 2]] - young[first]
            turns = np.angle(spans * span.conjugate())
            fits = (abs(abs(spans) - abs(span)) < 4 * self.sigma) & (abs(turns) < MOST_TURN_RAD)
            onto = self.firsts[fits]
            moved = self.points[onto, None] + np.exp(1j * turns[fits, None]) * (
                young - young[first]
            )
            found.append((moved, np.full(len(onto), first), onto))
        moved, firsts, onto = map(np.concatenate, zip(*found, strict=True))
        return moved, firsts, onto

    def polish(self, moved: Points) -> _Placement:
        for limit in (10, 6, 4):
            _, distances, rows = self.gains(moved)
            if (near := distances < min(limit * self.sigma, self.spacing / 2)).sum() >= 2:
                centre, targets = moved[near].mean(), self.points[rows[near]]
                turn = np.angle(np.vdot(moved[near] - centre, targets - targets.mean()))
                moved = targets.mean() + np.exp(1j * turn) * (moved - centre)
        gains, distances, rows = self.gains(moved)
        paired = np.flatnonzero(distances < 4 * self.sigma)
        paired = paired[np.argsort(distances[paired])]
        paired = paired[np.unique(rows[paired], return_index=True)[1]]
        return _Placement(moved, gains.sum(), int((distances < np.inf).sum()), paired, rows[paired])

    def finalists(self, moved: Points) -> list[_Placement]:
        """The best placements that differ from one another."""
        ranks, found = self.gains(moved, 2.0)[0].sum(axis=1), list[_Placement]()
        for _ in range(MOST_FINALISTS):
            if not len(moved):
                break
            rough = moved[ranks.argmax()]
            placement = self.polish(rough)
            if all(self.differ(placement.moved, other.moved) for other in found):
                found.append(placement)
            others = self.differ(moved, rough) & self.differ(moved, placement.moved)
            moved, ranks = moved[others], ranks[others]
        return [each for each in found if len(each.rows) >= 2]

    def differ(self, some: Points, other: Points) -> Any:
        return abs(some - other)[..., :ANCHORS].mean(axis=-1) > max(
            self.spacing / 3, 4 * self.sigma
        )


def _regularity(young: Points, sigma: float) -> float:
    """The most that a shift onto themselves gains for each of them."""
    own = _Target(young, sigma)
    moved = own.proposals(young)[0]
    shifts = [
        each
        for each in own.finalists(moved[own.differ(moved, young)])
        if own.differ(each.moved, young)
    ]
    return max((each.gain / max(each.covered, len(young) / 2) for each in shifts), default=0.0)


@dataclass
class Constellation:
    """Both sets are as the map has them now. The young are in order of nearness to the robot."""

    young: Points
    old: Points
    covariances: Floats  # of each old one, as the robot sees it
    sigma: float  # of a pair's difference on each axis, once they are laid together

    def pairs(self) -> list[tuple[int, int]] | Doubt:
        """Rows of the young and of the old that are the same."""
        young = self.young[:MOST_YOUNG]
        if min(len(young), len(self.old)) < LEAST_PAIRS:
            return Doubt.NO_FIT
        target = _Target(self.old, self.sigma)
        moved, firsts, onto = target.proposals(young)
        is_allowed = self._squares(young[firsts], onto) < (MOST_SIGMAS / PRIOR_WIDENING) ** 2
        placements = target.finalists(moved[is_allowed])
        priors = np.array([self._log_prior(each) for each in placements])
        gains = np.array([each.gain for each in placements])
        if not placements or (gains + priors).max() < LEAST_ODDS:
            return Doubt.NO_FIT
        regularity = max(_regularity(young, self.sigma), 0.0)
        odds = gains + priors - regularity * np.array([len(each.rows) for each in placements])
        best, ranked = placements[odds.argmax()], np.sort(np.append(odds, -np.inf))
        if (
            regularity * best.covered > REGULAR_SHARE * best.gain
            or ranked[-1] - ranked[-2] < LEAST_LEAD
        ):
            return Doubt.AMBIGUOUS
        if ranked[-1] < LEAST_ODDS or len(best.rows) < max(LEAST_PAIRS, best.covered / 3):
            return Doubt.NO_FIT
        turn = np.exp(1j * np.angle(np.vdot(young - young.mean(), best.moved - best.moved.mean())))
        whole = target.polish(best.moved.mean() + turn * (self.young - young.mean()))
        return list(zip(whole.rows.tolist(), whole.partners.tolist(), strict=True))

    def _squares(self, points: Points, onto: Ints) -> Floats:
        gaps, weights = _columns(points - self.old[onto]), np.linalg.inv(self.covariances[onto])
        return np.asarray(np.einsum("ni,nij,nj->n", gaps, weights, gaps) / PRIOR_WIDENING**2)

    def _log_prior(self, placement: _Placement) -> float:
        """Of all the motions that fit about as well as this one."""
        points, count = self.young[placement.rows], len(placement.rows)
        square = np.median(self._squares(points, placement.partners))
        area = (
            PRIOR_WIDENING**2
            * np.median(np.linalg.det(self.covariances[placement.partners])) ** 0.5
        )
        turn_sigma = self.sigma / (np.linalg.norm(points - points.mean()) + self.sigma)
        volume = self.sigma**2 / count / area * min(turn_sigma / (MOST_TURN_RAD / 2), 1.0)
        return float(math.log(volume) - 3 * math.log1p(square / 4))
