"""Finds where a constellation of trees lies in a map, or says that it cannot be sure.

Each pair of seen trees proposes the map's pairs of the same length. A proposal is scored by how
much likelier it makes all the trees than chance would.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from loopy_sam_ros.arrays import Flags, Floats
from loopy_sam_ros.frontend.localization.landmark_index import LandmarkIndex
from loopy_sam_ros.geometry import se2

LEAST_TREES, MOST_TREES = 3, 24
MOST_PROPOSALS = 12_000
FINALISTS = 10
# The share of seen trees that are in the map, and of those, the share with three times the error.
MAPPED_SHARE, LOOSE_SHARE = 0.7, 0.3
# The place must be this much likelier than unmapped ground, in log odds.
LEAST_ODDS = 6.0
# It must beat each rival on the trees, by a margin and a share of its score, or else on the hint.
# The share matters in an orchard, where every shift by one tree scores well.
LEAST_LEAD, LEAD_SHARE, HINT_LEAD = 8.0, 0.3, 5.0
HINT_TRUST = 0.99


@dataclass(frozen=True)
class Hint:
    pose: se2.Pose
    position_sigma: float
    heading_sigma: float


def _log_prior(poses: Floats, area: float, hint: Hint | None) -> Floats:
    anywhere = np.full(len(poses), 1 / (math.tau * area))
    if hint is None:
        return np.asarray(np.log(anywhere))
    gaps, sigma = poses - hint.pose, hint.position_sigma
    near = np.exp(-np.square(gaps[:, :2] / sigma).sum(axis=1) / 2) / (math.tau * sigma**2)
    turned = np.exp(-np.square(se2.wrap_all(gaps[:, 2]) / hint.heading_sigma) / 2)
    near *= turned / min(math.sqrt(math.tau) * hint.heading_sigma, math.tau)
    return np.asarray(np.log(HINT_TRUST * near + (1 - HINT_TRUST) * anywhere))


def _propose(
    index: LandmarkIndex, points: Floats, sigma: float, hint: Hint | None, reach: float
) -> Floats:
    lengths, pairs = index.pairs
    seen, places = points @ (1, 1j), index.positions @ (1, 1j)
    if hint is not None:
        close = abs(places[pairs[:, 0]] - complex(*hint.pose[:2])) < reach + 4 * hint.position_sigma
        lengths, pairs = lengths[close], pairs[close]
    gaps = abs(seen[:, None] - seen)
    proposals, total = [np.empty((0, 3))], 0
    neighbours = np.argsort(gaps, axis=1)[:, 1:4]
    # Longer pairs give better headings, so the third neighbours go first.
    for a, b in zip(np.tile(np.arange(len(seen)), 3), neighbours.T[::-1].ravel(), strict=False):
        low, high = np.searchsorted(lengths, gaps[a, b] + 3 * sigma * np.array([-1, 1]))
        ends = places[pairs[low:high]]
        turns = np.angle((ends[:, 1] - ends[:, 0]) * np.conj(seen[b] - seen[a]))
        shifts = ends.mean(axis=1) - np.exp(1j * turns) * (seen[a] + seen[b]) / 2
        proposals.append(np.column_stack([shifts.real, shifts.imag, turns]))
        if (total := total + high - low) > MOST_PROPOSALS:
            break
    return np.vstack(proposals)


def _score(
    index: LandmarkIndex, points: Floats, poses: Floats, sigma: float
) -> tuple[Floats, Floats, Floats]:
    """Each pose's log likelihood ratio, and each tree's nearest landmark and distance to it."""
    moved = (points @ (1, 1j)) * np.exp(1j * poses[:, 2:]) + (poses[:, :2] @ (1, 1j))[:, None]
    found = np.stack([moved.real, moved.imag], axis=-1)
    distances, rows = index.tree.query(found, distance_upper_bound=12 * sigma)
    rows, squares = rows.clip(max=len(index.positions) - 1), (distances / sigma) ** 2
    fit = (1 - LOOSE_SHARE) * np.exp(-squares / 2) + LOOSE_SHARE / 9 * np.exp(-squares / 18)
    ratios = 1 - MAPPED_SHARE + MAPPED_SHARE * fit / (math.tau * sigma**2 * index.densities[rows])
    return np.log(ratios).sum(axis=1), index.positions[rows], distances


def _polish(index: LandmarkIndex, points: Floats, pose: Floats, sigma: float) -> Floats:
    for limit in (12, 6, 4):
        _, targets, distances = _score(index, points, pose[None], sigma)
        if (near := distances[0] < limit * sigma).sum() >= 2:
            pose = np.array(se2.fit_rigid(points[near], targets[0, near]))
    return pose


def _are_apart(poses: Floats, pose: Floats, spread: float, sigma: float) -> Flags:
    gaps = poses - pose
    distances = np.hypot(gaps[:, 0], gaps[:, 1]) + spread * abs(se2.wrap_all(gaps[:, 2]))
    return np.asarray(distances > max(10 * sigma, 1.0))


def relocate(
    index: LandmarkIndex, points: Floats, sigma: float, hint: Hint | None
) -> se2.Pose | None:
    """`points` are trees in the robot's frame, the surest first; `sigma` is their error."""
    points = points[:MOST_TREES]
    if min(len(points), len(index.positions)) < LEAST_TREES:
        return None
    spread = math.sqrt(np.square(points - points.mean(axis=0)).sum(axis=1).mean()) + sigma
    reach = np.hypot(*points.T).max()
    poses = _propose(index, points, sigma, None, reach)
    if hint is not None and len(poses) > MOST_PROPOSALS:  # the search was cut short
        poses = np.vstack([poses, _propose(index, points, sigma, hint, reach)])
    area = float(np.prod(np.ptp(index.positions, axis=0) + reach))
    ranks = _score(index, points, poses, 2 * sigma)[0] + _log_prior(poses, area, hint)
    finalists: list[Floats] = []
    while len(poses) and len(finalists) < FINALISTS:
        rough = poses[ranks.argmax()]
        finalists.append(_polish(index, points, rough, sigma))
        others = _are_apart(poses, rough, spread, sigma) & _are_apart(
            poses, finalists[-1], spread, sigma
        )
        poses, ranks = poses[others], ranks[others]
    if not finalists:
        return None
    poses = np.array(finalists)
    (scores, _, distances), priors = (
        _score(index, points, poses, sigma),
        _log_prior(poses, area, hint),
    )
    best = (scores + priors).argmax()
    count = (distances[best] < 4 * sigma).sum()
    volume = (math.tau / max(count, 1)) ** 1.5 * sigma**3 / spread  # of the poses that fit as well
    if (
        count < max(LEAST_TREES, 0.4 * len(points))
        or scores[best] + priors[best] + math.log(volume) < LEAST_ODDS
    ):
        return None
    leads, hint_leads = scores[best] - scores, priors[best] - priors
    beaten = (leads > max(LEAST_LEAD, LEAD_SHARE * scores[best])) | (
        np.minimum(leads, 0) + hint_leads > HINT_LEAD
    )
    is_sure = (beaten | ~_are_apart(poses, poses[best], spread, sigma)).all()
    return se2.as_pose(poses[best].tolist()) if is_sure else None
