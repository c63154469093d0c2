"""Runs a member's rounds on a thread of their own, in a bounded share of the time."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING

from loopy_sam_ros.slam import SlamCore

if TYPE_CHECKING:
    from loopy_sam_ros.fleet.network.member import Member

PERIOD, TIME_SHARE = 1.5, 0.05
# A round starts just after a step, when the next is farthest off; or this much later without one.
PATIENCE = 0.5


class FleetWorker:
    """Call it on the solver's thread."""

    def __init__(self, member: Member) -> None:
        self._member, self._thread = member, ThreadPoolExecutor(1, "fleet")
        self._round: Future[None] | None = None
        self._due = 0.0

    def update(self, slam: SlamCore, *, is_after_step: bool) -> bool:
        """True if a round has ended. It raises what that round raised."""
        if self._round:
            if not self._round.done():
                return False
            ended, self._round = self._round, None
            ended.result()
            return True
        start = time.monotonic()
        if start >= self._due + PATIENCE * (not is_after_step):
            self._due, spent = start + PERIOD, time.thread_time()
            if work := self._member.prepare(slam.active):
                self._round = self._thread.submit(
                    self._paced, work, start, time.thread_time() - spent
                )
        return False

    def finish(self, slam: SlamCore) -> None:
        """One last round, so that the results hold all that has been heard."""
        self._thread.shutdown()
        if work := self._member.prepare(slam.active):
            work()

    def _paced(self, work: Callable[[], None], start: float, spent: float) -> None:
        before = time.thread_time()
        work()
        self._due = max(self._due, start + (spent + time.thread_time() - before) / TIME_SHARE)
