"""Pairs spread from known ones, each predicted by those around it. So either stand may be bent."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.fleet.matching.patches import PATCH_TREES
from loopy_sam_ros.fleet.matching.stand import Motions, Points, Stand, columns
from loopy_sam_ros.geometry import se2

GPS_WIDENING = 3.0
GUIDES = 16  # the pairs that predict another
GATE_SIGMAS, LEAST_GATE_M, MOST_GATE_SPACINGS = 5.0, 0.12, 0.25


class Prior(NamedTuple):
    """Where GPS puts their frame in ours."""

    motion: Motions
    sigma: float

    @classmethod
    def by_gps(cls, motion: se2.Pose, of_maps: float, of_fixes: float) -> Prior:
        """From variances. A receiver's error may last all day, so no map is surer than one fix."""
        return cls(Motions.of(motion), math.sqrt(max(GPS_WIDENING**2 * of_maps, of_fixes)))


class Overlap(NamedTuple):
    pairs: Ints  # a row of ours and a row of theirs
    sigma: float  # of a pair's difference
    by_labels: bool = False


def gates(ours: Stand, rows: Ints, sigma: float) -> Floats:
    widest = MOST_GATE_SPACINGS / np.sqrt(ours.densities[rows])
    return np.minimum(max(GATE_SIGMAS * sigma, LEAST_GATE_M), widest)


def predict(ours: Stand, theirs: Stand, pairs: Ints, points: Points) -> Points:
    """Where places of theirs lie in our frame, by the pairs nearest to each."""
    guides = pairs[Stand(columns(theirs.points[pairs[:, 1]])).around(points, GUIDES)]
    motions = Motions.fit(theirs.points[guides[..., 1]], ours.points[guides[..., 0]])
    return motions.apply(points[:, None])[:, 0]


def grow(ours: Stand, theirs: Stand, overlap: Overlap) -> Overlap:
    pairs = new = overlap.pairs
    while len(new):
        near = theirs.around(theirs.points[new[:, 1]], PATCH_TREES // 2)
        rows = np.setdiff1d(near, pairs[:, 1])
        if not len(rows):
            break
        distances, partners = ours.nearest(predict(ours, theirs, pairs, theirs.points[rows]))
        fits = (distances < gates(ours, partners, overlap.sigma)) & ~np.isin(partners, pairs[:, 0])
        if overlap.by_labels:
            fits &= (ours.labels[partners] < 0) | (theirs.labels[rows] < 0)
        new = one_to_one(np.column_stack([partners, rows])[fits], distances[fits])
        pairs = np.vstack([pairs, new])
    return overlap._replace(pairs=pairs)


def one_to_one(pairs: Ints, distances: Floats) -> Ints:
    pairs = pairs[np.argsort(distances, kind="stable")]
    return np.asarray(pairs[np.sort(np.unique(pairs[:, 0], return_index=True)[1])])
