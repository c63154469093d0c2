"""Reading through rosbags for as long as that works, and by salvage from there on."""

from __future__ import annotations

from abc import ABC, abstractmethod
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

from loopy_sam_ros.io.bags.storage.base import MAX_MESSAGE_BYTES, Channel, Message, Storage

# A channel's id, the recording time in ns, and the content.
Row = tuple[int, int, bytes]


class IntactFile(ABC):
    """A file as rosbags reads it. Any exception means that the file is for salvage."""

    channels: dict[int, Channel]
    counts: Counter[int]
    start: int

    @abstractmethod
    def rows(self, wanted: Mapping[int, Channel]) -> Iterator[Row]:
        """In order of recording time. Several of these may be under way at once."""


def require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"expected {what}")


class FallbackStorage(Storage):
    def __init__(self, file: IntactFile, salvage: Callable[[], Storage]) -> None:
        super().__init__()
        self.channels, self.counts, self.start = file.channels, file.counts, file.start
        self._file, self._open_salvage = file, salvage
        self._has_failed = False

    @cached_property
    def _salvage(self) -> Storage:
        storage = self._open_salvage()
        self.faults |= storage.faults
        storage.faults = self.faults  # so that those found later show too
        return storage

    def messages(self, wanted: Mapping[int, Channel]) -> Iterator[Message]:
        given = {key: array("q") for key in wanted}
        if not self._has_failed:
            try:
                for key, time, data in self._file.rows(wanted):
                    message = wanted[key], time, data if len(data) <= MAX_MESSAGE_BYTES else None
                    given[key].append(time)
                    yield message
                if all(len(times) == self.counts[key] for key, times in given.items()):
                    return
            except Exception:  # noqa: BLE001  # rosbags fails in many ways on damaged bytes
                pass
            self._has_failed = True
        # Not by position: a faulty index may have made rosbags pass over some messages.
        seen = Counter((wanted[key], time) for key, times in given.items() for time in times)
        for message in self._salvage.messages(wanted):
            if seen[message[:2]]:
                seen[message[:2]] -= 1
            else:
                yield message


def open_with_fallback(intact: Callable[[], IntactFile], salvage: Callable[[], Storage]) -> Storage:
    try:
        file = intact()
        require(file.counts.total(), "messages")
        require((+file.counts).keys() <= file.channels.keys(), "a channel for every message")
    except Exception:  # noqa: BLE001  # as above; and rosbags 0.10 opens no single ROS 2 file
        return salvage()
    return FallbackStorage(file, salvage)
