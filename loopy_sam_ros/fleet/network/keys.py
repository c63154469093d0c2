"""The few shared trees that a robot's Gaussian message is about."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.fleet.matching.stand import spread_rows
from loopy_sam_ros.fleet.network.messages import MOST_KEYS
from loopy_sam_ros.fleet.network.sharing import Sharing
from loopy_sam_ros.fleet.network.snapshot import Snapshot

KEYS_PER_NEIGHBOUR = 12


class Keys(NamedTuple):
    rows: Ints  # in the snapshot
    groups: Ints
    aliases: Ints
    sessions: tuple[int, ...]


def choose_keys(own: Snapshot, neighbours: Sequence[Sharing], session: int) -> Keys:
    """For each neighbour, well spread trees among those that were seen most. Of two neighbours,
    one adopts the other's choice, so that a third robot can tell how the two are tied."""
    count = min(KEYS_PER_NEIGHBOUR, MOST_KEYS // max(len(neighbours), 1))
    chosen, sessions = [np.empty((0, 3), int)], list[int]()
    for sharing in neighbours:
        belief, rows = sharing.peer.belief, sharing.rows[:, 0]
        is_adopted = np.zeros(len(rows), bool)
        if belief and sharing.peer.session < session and session in belief.sessions:
            theirs = belief.serials[belief.groups == belief.sessions.index(session)]
            is_adopted = np.isin(sharing.pairs[:, 1], theirs)
        sightings = own.sightings[rows]
        is_good = is_adopted | (sightings >= np.median(sightings)) | (len(rows) < 2 * count)
        free = np.flatnonzero(is_good & ~np.isin(rows, np.vstack(chosen)[:, 0]))
        picks = free[
            spread_rows(own.stand.points[rows[free]], count, np.flatnonzero(is_adopted[free]))
        ]
        if len(picks):
            group = np.full(len(picks), len(sessions))
            chosen.append(np.column_stack([rows[picks], group, sharing.pairs[picks, 1]]))
            sessions.append(sharing.peer.session)
    rows, groups, aliases = np.vstack(chosen).T
    return Keys(rows, groups, aliases, tuple(sessions))


def lasting_covariance(own: Snapshot, places: Floats) -> Floats:
    """Of these trees: the errors that the robot's graph does not hold."""
    each, scale = own.lasting
    offsets = (places - places.mean(axis=0)).ravel()
    return np.asarray(each * np.eye(len(offsets)) + scale * np.outer(offsets, offsets))
