"""Turns Ctrl-C into a request to stop, once there is work to lose."""

from __future__ import annotations

import signal
import threading
from typing import Any


class Interruption:
    """Use it in a `with` block."""

    def __init__(self) -> None:
        self.is_requested = False
        self._earlier: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Interruption:
        return self

    def arm(self) -> None:
        if not self._earlier and threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._earlier[number] = signal.signal(number, self._request)

    def _request(self, *_: object) -> None:
        self.is_requested = True

    def __exit__(self, *exception: object) -> None:
        # After one request the process is ending, and a second must not spoil its exit.
        for number, handler in self._earlier.items():
            signal.signal(number, signal.SIG_IGN if self.is_requested else handler)
