"""The few other drives that a robot works with, however many it has heard of."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from loopy_sam_ros.fleet.network.frames import Placement
from loopy_sam_ros.fleet.network.messages import MOST_GROUPS
from loopy_sam_ros.fleet.network.roster import Peer
from loopy_sam_ros.fleet.network.sharing import Sharing
from loopy_sam_ros.fleet.network.snapshot import Snapshot

SEARCHES_PER_ROUND = 2
# Between searches: in a map that has a known overlap or no longer changes; after a contradiction.
QUIET_ROUNDS, DOUBTED_ROUNDS = 4, 10


class Company(NamedTuple):
    peers: Sequence[Peer]
    live: set[int]  # sessions
    heard: set[int]  # those whose maps are being received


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


class Neighbours:
    def __init__(self, session: int) -> None:
        self.doubted: dict[int, int] = {}  # by session: the round of its last contradiction
        self._session, self._sharings = session, dict[int, Sharing]()
        self._round, self._rng = 0, np.random.default_rng(session)

    def doubt(self, sharing: Sharing) -> None:
        self.doubted[sharing.peer.session] = self._round
        sharing.forget()

    def match(self, own: Snapshot, company: Company, placement: Placement | None) -> list[Sharing]:
        """Call once a round, with the placement of the round before."""

        def need(sharing: Sharing) -> tuple[bool, bool, bool, int]:
            """First come those that the frame comes from or goes to."""
            peer, is_live = sharing.peer, sharing.peer.session in company.live
            is_source = placement is not None and placement.path[-1:] == (peer.session,)
            is_follower = peer.belief is not None and peer.belief.path[-1:] == (self._session,)
            is_apart = placement is None or not placement.frame.is_same(peer.beacon.frame)
            return is_source, is_live and (is_follower or is_apart), is_live, len(sharing)

        self._round, known = self._round + 1, self._sharings
        self._sharings = known = {
            p.session: known[p.session] if p.session in known else Sharing(p) for p in company.peers
        }
        self.doubted = {key: at for key, at in self.doubted.items() if key in known}
        linked = sorted(filter(len, known.values()), key=need, reverse=True)[: MOST_GROUPS + 2]
        due = [each for each in known.values() if self._is_due(each, company)]
        due = sorted(due, key=lambda each: each.searched_at)[:SEARCHES_PER_ROUND]
        for sharing in (followed := list(dict.fromkeys(linked + due))):
            sharing.follow(own)
        for sharing in due:
            sharing.searched_at = self._round
            sharing.search(own, placement, self._rng)
        speaking = [each.peer for each in followed if len(each) and each.peer.belief]
        found = [each for each in followed if len(each) and not _is_replaced(each.peer, speaking)]
        return sorted(found, key=need, reverse=True)[:MOST_GROUPS]

    def _is_due(self, sharing: Sharing, company: Company) -> bool:
        session = sharing.peer.session
        is_silent = session not in company.live
        return (
            bool(sharing.peer.pages)
            and (is_silent or session in company.heard)
            and self._round >= sharing.searched_at + QUIET_ROUNDS * (is_silent or len(sharing) > 0)
            and self._round >= self.doubted.get(session, -math.inf) + DOUBTED_ROUNDS
        )
