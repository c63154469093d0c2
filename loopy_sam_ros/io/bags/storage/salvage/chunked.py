"""What mcap and ROS 1 files share: chunks of records, each followed by its own small index."""

from __future__ import annotations

import struct
import zlib
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import BinaryIO

from loopy_sam_ros.io.bags.storage.base import (
    CUT_OFF,
    DAMAGED,
    MAX_CHUNK_BYTES,
    MAX_MESSAGE_BYTES,
    Channel,
    Message,
    Storage,
    in_time_order,
)
from loopy_sam_ros.io.bags.storage.unpacking import unpack

_LOOSE_BYTES = 2**20
_MALFORMED = (ValueError, KeyError, struct.error)
# A message in a chunk: its channel's id, its time, and where its content starts and ends.
Entry = tuple[int, int, int, int]


@dataclass
class Chunk:
    offset: int
    size: int
    unpacked_size: int
    compression: str = ""
    crc: int = 0
    start: int = 2**64
    counts: Counter[int] = field(default_factory=Counter)
    is_loose: bool = False  # a run of records outside any chunk


class ChunkedStorage(Storage):
    """Walks the file from its start, so the index at its end is never needed."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path, self._size = path, path.stat().st_size
        self._chunks: list[Chunk] = []
        with path.open("rb") as file:
            try:
                is_whole = self._walk(file)
            except _MALFORMED:
                is_whole = False
        if not is_whole:
            self.faults.add(CUT_OFF)
        unread = []
        for chunk in self._chunks:
            is_doubtful = not is_whole and chunk is self._chunks[-1]
            if is_doubtful or not chunk.counts or chunk.counts.keys() - self.channels.keys():
                self._survey(chunk)
            else:
                unread.append(chunk)
        # A channel or its type may be defined in a chunk that has none of its messages.
        used = {key for chunk in self._chunks for key in chunk.counts}
        for chunk in unread:
            if all(map(self._is_defined, used)):
                break
            self._read(chunk)
        for chunk in self._chunks:
            self.counts.update(chunk.counts)
        self.start = min((chunk.start for chunk in self._chunks), default=0)

    @abstractmethod
    def _walk(self, file: BinaryIO) -> bool:
        """Find the chunks, with their counts where an index has them. False if it is cut off."""

    @abstractmethod
    def _entries(self, content: bytes) -> Iterator[Entry]:
        """The whole messages in an unpacked chunk. Its channels go into `channels`."""

    def _is_defined(self, key: int) -> bool:
        return key in self.channels

    def _add_loose(self, start: int, end: int) -> None:
        last = self._chunks[-1] if self._chunks else None
        if last and last.is_loose and last.offset + last.size == start and last.size < _LOOSE_BYTES:
            last.size = last.unpacked_size = end - last.offset
        else:
            self._chunks.append(Chunk(start, end - start, end - start, is_loose=True))

    def _survey(self, chunk: Chunk) -> None:
        entries = self._read(chunk)[1]
        chunk.counts = Counter(entry[0] for entry in entries)
        chunk.start = min((entry[1] for entry in entries), default=chunk.start)

    def _read(self, chunk: Chunk) -> tuple[bytes, list[Entry]]:
        content, entries = b"", list[Entry]()
        size = min(chunk.size, self._size - chunk.offset)
        if max(size, chunk.unpacked_size) > MAX_CHUNK_BYTES:
            self.faults.add(f"has a chunk over the limit of {MAX_CHUNK_BYTES >> 20} MiB")
            return content, entries
        with self._path.open("rb") as file:
            file.seek(chunk.offset)
            packed = file.read(size)
        is_cut = size < chunk.size
        try:
            content = unpack(packed, chunk.compression, chunk.unpacked_size)
            if not is_cut and chunk.crc and zlib.crc32(content) != chunk.crc:
                raise ValueError("wrong checksum")
            entries.extend(self._entries(content))
            if len(content) < chunk.unpacked_size:
                raise ValueError("too short")
        except _MALFORMED:
            self.faults.add(CUT_OFF if is_cut else DAMAGED)
        return content, entries

    def _messages_in(self, chunk: Chunk, wanted: Mapping[int, Channel]) -> list[Message]:
        content, entries = self._read(chunk)
        found = [
            (wanted[key], time, content[start:end] if end - start <= MAX_MESSAGE_BYTES else None)
            for key, time, start, end in entries
            if key in wanted
        ]
        return sorted(found, key=lambda message: message[1])

    def messages(self, wanted: Mapping[int, Channel]) -> Iterator[Message]:
        return in_time_order(
            (chunk.start, partial(self._messages_in, chunk, wanted))
            for chunk in self._chunks
            if chunk.counts.keys() & wanted.keys()
        )
