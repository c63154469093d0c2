"""What a robot says next. It repeats itself, and needs no answers."""

from __future__ import annotations

import itertools
import math

import numpy as np

from loopy_sam_ros.fleet.network import wire
from loopy_sam_ros.fleet.network.messages import Beacon, Belief, Message, Page
from loopy_sam_ros.fleet.network.roster import Allowance

# All in range hear a beacon, so together they send about so many a second, within these periods.
BEACONS_PER_SECOND, BEACON_PERIODS_S = 10.0, (0.5, 4.0)
BELIEF_BYTES_PER_SECOND, PAGE_BYTES_PER_SECOND = 3500.0, 3500.0
# The least time before the same is said again, and before news is. A page has news once a tree
# has come, gone or moved this far, and then goes ahead of pages that have waited this long.
REPEAT_S, NEWS_S, MOVED_M, NEWS_WORTH_S = 3.0, 1.0, 0.03, 60.0


def _differ(old: Page, new: Page) -> bool:
    if not np.array_equal(old.serials, new.serials):
        return True
    return bool(abs(old.positions - new.positions).max(initial=0.0) > MOVED_M)


class Outbox:
    def __init__(self, name: str, session: int) -> None:
        self._name, self._session, self._sequence = name, session, itertools.count()
        self._for_beliefs = Allowance(BELIEF_BYTES_PER_SECOND, wire.MOST_BYTES)
        self._for_pages = Allowance(PAGE_BYTES_PER_SECOND, PAGE_BYTES_PER_SECOND)
        self._beacon_at = -math.inf
        self._belief: tuple[Belief | None, float] = None, -math.inf
        self._sent: dict[int, tuple[Page, float]] = {}
        self._pages: list[Page] = []
        self._news: set[int] = set()

    def _encode(self, content: Beacon | Page | Belief) -> bytes:
        return wire.encode(
            Message(self._name, self._session, next(self._sequence) % 2**32, content)
        )

    def is_beacon_due(self, now: float, robots: int) -> bool:
        shortest, longest = BEACON_PERIODS_S
        period = min(max(robots / BEACONS_PER_SECOND, shortest), longest)
        return now >= self._beacon_at + 0.9 * period  # timers jitter

    def beacon(self, beacon: Beacon, now: float) -> bytes:
        self._beacon_at = now
        return self._encode(beacon)

    def belief(self, belief: Belief | None, now: float) -> list[bytes]:
        said, at = self._belief
        if belief is None or now < at + (REPEAT_S if belief is said else NEWS_S):
            return []
        if not self._for_beliefs.take(len(data := self._encode(belief)), now):
            return []
        self._belief = belief, now
        return [data]

    def pages(self, pages: list[Page], now: float) -> list[bytes]:
        if pages is not self._pages:
            self._pages, sent = pages, self._sent
            self._news = {
                p.number for p in pages if p.number not in sent or _differ(sent[p.number][0], p)
            }

        def waited(page: Page) -> float:
            seconds = (
                now - self._sent[page.number][1] if page.number in self._sent else NEWS_WORTH_S
            )
            if page.number in self._news:
                return seconds + NEWS_WORTH_S if seconds >= NEWS_S else 0.0
            return seconds if seconds >= REPEAT_S else 0.0

        messages = []
        for page in sorted(filter(waited, pages[::-1]), key=waited, reverse=True):
            if not self._for_pages.take(len(data := self._encode(page)), now):
                break
            messages.append(data)
            self._sent[page.number] = page, now
            self._news.discard(page.number)
        return messages
