"""Whose maps a robot receives: its neighbours', and in turn those of a few strangers."""

from __future__ import annotations

import math
from collections.abc import Sequence

from loopy_sam_ros.fleet.network.messages import Beacon
from loopy_sam_ros.fleet.network.roster import Peer

STRANGERS, TURN_S, LONGEST_WAIT_S = 3, 8.0, 400.0
APART_M = 20.0


def _are_apart(ours: Beacon, theirs: Beacon) -> bool:
    if not ours.frame.is_same(theirs.frame):
        return False
    return any(
        first[axis] - second[axis + 2] > APART_M
        for first, second in ((ours.bounds, theirs.bounds), (theirs.bounds, ours.bounds))
        for axis in (0, 1)
    )


class Listening:
    def __init__(self) -> None:
        self._turns: dict[int, float] = {}  # by session: when its latest turn began

    def choose(self, live: Sequence[Peer], own: Beacon, session: int, now: float) -> list[Peer]:
        self._turns = turns = {p.session: self._turns.get(p.session, -math.inf) for p in live}
        strangers = [
            p for p in live if p.session not in own.neighbours and not _are_apart(own, p.beacon)
        ]

        def rank(peer: Peer) -> tuple[bool, float, int]:
            """A turn runs to its end. One who knows of an overlap waits less for the next."""
            began, is_calling = turns[peer.session], session in peer.beacon.neighbours
            waited = min(now - began, LONGEST_WAIT_S) + LONGEST_WAIT_S / 2 * is_calling
            return now >= began + TURN_S, -waited, peer.session ^ session

        strangers = sorted(strangers, key=rank)[:STRANGERS]
        for peer in strangers:
            if now >= turns[peer.session] + TURN_S:
                turns[peer.session] = now
        return [peer for peer in live if peer.session in own.neighbours] + strangers
