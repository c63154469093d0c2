"""The latest word from each other robot, within fixed limits of memory and rate."""

from __future__ import annotations

import math
from collections import Counter, deque
from dataclasses import dataclass, field

from loopy_sam_ros.fleet.network import wire
from loopy_sam_ros.fleet.network.messages import Beacon, Belief, Message, Page

MOST_PEERS, MOST_PAGES, LONGEST_TRACK, TRACK_STEP_M = 128, 512, 1000, 1.0
BYTES_PER_SECOND, BURST_BYTES = 32_000.0, 100_000.0  # from one peer
LEAST_BYTES = 500  # what a message counts as, since decoding a small one takes as long
SILENT_S = 12.0


class Allowance:
    """Bytes that accrue at a steady rate, up to a limit."""

    def __init__(self, rate: float, most: float) -> None:
        self._rate, self._most = rate, most
        self._left, self._at = most, -math.inf

    def take(self, size: int, now: float) -> bool:
        self._left, self._at = min(self._left + self._rate * (now - self._at), self._most), now
        is_allowed = size <= self._left
        self._left -= size * is_allowed
        return is_allowed


@dataclass(eq=False)
class Peer:
    """One drive of another robot. What it has said stays true after it falls silent."""

    name: str
    session: int
    beacon: Beacon
    first_heard: float
    last_heard: float
    belief: Belief | None = None
    pages: dict[int, Page] = field(default_factory=dict)
    news: int = 0  # counts the changes to its pages and belief
    track: deque[tuple[float, ...]] = field(default_factory=lambda: deque(maxlen=LONGEST_TRACK))
    latest: dict[object, tuple[int, int]] = field(default_factory=dict)  # sequence and digest
    allowance: Allowance = field(default_factory=lambda: Allowance(BYTES_PER_SECOND, BURST_BYTES))

    def is_live(self, now: float) -> bool:
        return now - self.last_heard < SILENT_S

    def take(self, message: Message, digest: int) -> None:
        """Unless it is a repeat, or something newer has overtaken it."""
        content = message.content
        topic = content.number if isinstance(content, Page) else type(content)
        sequence, known = self.latest.get(topic, (-1, -1))
        if message.sequence <= sequence:
            return
        self.latest[topic] = message.sequence, digest
        if digest == known:
            return
        if isinstance(content, Beacon):
            self._move(content)
            return
        if isinstance(content, Belief):
            self.belief = content
        else:
            self.pages[content.number] = content
            if len(self.pages) > MOST_PAGES:
                del self.latest[oldest := min(self.pages)], self.pages[oldest]
        self.news += 1

    def _move(self, beacon: Beacon) -> None:
        if not beacon.frame.is_same(self.beacon.frame):
            self.track.clear()
        self.beacon, (x, y, _, z) = beacon, beacon.pose
        if math.isfinite(x) and (
            not self.track or math.dist(self.track[-1], (x, y, z)) > TRACK_STEP_M
        ):
            self.track.append((x, y, z))


class Roster:
    """One thread calls `receive`. Others may copy `peers` and each one's `pages`, in one call."""

    def __init__(self) -> None:
        self.peers: dict[int, Peer] = {}  # by session
        self.refused: Counter[str] = Counter()
        self.own_sessions: set[int] = set()
        self.neighbours: frozenset[int] = frozenset()  # they are not forgotten to make room

    def receive(self, data: bytes, now: float) -> None:
        try:
            if (session := wire.session_of(data)) not in self.own_sessions:
                self._take(self.peers.get(session), data, now)
        except wire.RefusedError as reason:
            self.refused[str(reason)] += 1

    def _take(self, peer: Peer | None, data: bytes, now: float) -> None:
        if peer and not peer.allowance.take(max(len(data), LEAST_BYTES), now):
            raise wire.RefusedError("fleet_too_fast")
        message = wire.decode(data)
        if peer is None and isinstance(message.content, Beacon):
            self._make_room(now)
            peer = Peer(message.name, message.session, message.content, now, now)
            self.peers[message.session] = peer
        if peer:
            peer.last_heard = now
            peer.take(message, wire.digest(data))

    def _make_room(self, now: float) -> None:
        if len(self.peers) >= MOST_PEERS:
            others = (each for each in self.peers.values() if each.session not in self.neighbours)
            if (quietest := min(others, key=lambda each: each.last_heard)).is_live(now):
                raise wire.RefusedError("fleet_too_many")
            del self.peers[quietest.session]
