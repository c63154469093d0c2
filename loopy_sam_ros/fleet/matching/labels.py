"""Pairs by the ids that detections carry. Each robot's tracker may count in its own way."""

from __future__ import annotations

import numpy as np

from loopy_sam_ros.arrays import Ints
from loopy_sam_ros.fleet.matching import patches
from loopy_sam_ros.fleet.matching.pairing import Overlap, Prior, grow
from loopy_sam_ros.fleet.matching.stand import Motions, Stand, columns

# Ids are believed where their distances from one another agree to this length and share.
GAP_M, GAP_SHARE, NEIGHBOURS, LEAST_COMMON = 0.5, 0.1, 9, 3
GPS_GAP_M, GPS_SIGMAS = 2.0, 5.0
# Two blocks of one layout may have the same ids. Their trees then differ by the flaws of planting.
LEAST_IN_ROWS, MOST_SIGMA_IN_ROWS_M, LEAST_LEAD = 20, 0.04, 10.0


def _is_another_block(ours: Stand, theirs: Stand, pairs: Ints) -> bool:
    here, there = ours.points[pairs[:, 0]], theirs.points[pairs[:, 1]]
    near = Stand(columns(there)).around(np.array([there.mean()]), patches.PATCH_TREES)
    moved = Motions.fit(there[near], here[near]).apply(there[near])
    placed = patches.polish(ours, pairs[near, 1], moved)
    is_loose = placed.variances[0, 0] > MOST_SIGMA_IN_ROWS_M**2
    return bool(is_loose and patches.leads_over_shifts(ours, placed)[0].min() < LEAST_LEAD)


def _is_counted(stand: Stand) -> bool:
    """From 0 or 1, in the order that the trees were met: a tracker's ids, and no tags."""
    labels = stand.labels[stand.labels >= 0]
    if not len(labels) or labels.min() > 1:
        return False
    displacements = abs(np.argsort(np.argsort(labels)) - np.arange(len(labels)))
    return bool(np.median(displacements) <= 1 + len(labels) / 20)


def by_labels(ours: Stand, theirs: Stand, prior: Prior | None) -> Overlap | None:
    if _is_counted(ours) and _is_counted(theirs):
        return None
    common, *rows = np.intersect1d(ours.labels, theirs.labels, return_indices=True)
    pairs = np.column_stack(rows)[common >= 0]
    if len(pairs) < LEAST_COMMON:
        return None
    here, there = ours.points[pairs[:, 0]], theirs.points[pairs[:, 1]]
    near = Stand(columns(here)).around(here, NEIGHBOURS)
    gaps = abs(Motions.fit(there[near], here[near]).apply(there[near]) - here[near])
    spans, typical = abs(here[near] - here[:, None]).max(axis=1), np.median(gaps, axis=1)
    agrees = typical < np.minimum(GAP_M, GAP_SHARE * spans)
    agrees &= gaps[:, 0] < GAP_M + GAP_SHARE * spans
    if prior:
        agrees &= abs(prior.motion.apply(there) - here) < GPS_GAP_M + GPS_SIGMAS * prior.sigma
    if agrees.sum() < max(LEAST_COMMON, len(pairs) / 2):
        return None
    if agrees.sum() >= LEAST_IN_ROWS and _is_another_block(ours, theirs, pairs[agrees]):
        return None
    return grow(ours, theirs, Overlap(pairs[agrees], float(np.median(typical[agrees])), True))
