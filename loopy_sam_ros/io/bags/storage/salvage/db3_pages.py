"""Rows straight from the pages of a db3 file that SQLite refuses.

A cut takes inner pages of the table's tree with it, so SQL cannot reach even the rows before it.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from loopy_sam_ros.io.bags.storage.base import (
    CUT_OFF,
    DAMAGED,
    MAX_MESSAGE_BYTES,
    Channel,
    Message,
    Storage,
    in_time_order,
)
from loopy_sam_ros.io.bags.storage.db3_file import channel_of

_TABLE_LEAF = b"\x0d"
_FIXED_SIZES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0)  # by serial type; blobs and text follow
_PAGES_A_PART = 256


def _varint(content: bytes, at: int) -> tuple[int, int]:
    value = 0
    for position in range(at, at + 8):
        value = value << 7 | content[position] & 0x7F
        if content[position] < 0x80:
            return value, position + 1
    return value << 8 | content[at + 8], at + 9


def _columns(record: bytes) -> list[Any]:
    header_end, at = _varint(record, 0)
    start = header_end
    columns: list[Any] = []
    while at < header_end:
        kind, at = _varint(record, at)
        size = _FIXED_SIZES[kind] if kind < 12 else (kind - 12) // 2
        value, start = record[start : start + size], start + size
        if kind >= 12:
            columns.append(value.decode(errors="replace") if kind % 2 else value)
        elif kind in (8, 9):
            columns.append(kind - 8)
        else:
            columns.append(int.from_bytes(value, "big", signed=True) if kind else None)
    if start != len(record):
        raise ValueError("the columns do not fill the record")
    return columns


def _is_message(columns: Sequence[Any]) -> bool:
    return [type(column) for column in columns[1:]] == [int, int, bytes]


def _is_topic(columns: Sequence[Any]) -> bool:
    """A message definition also starts with three texts, but only its first has a slash."""
    texts = columns[1:4]
    return [type(text) for text in texts] == [str] * 3 and columns[0] is None and "/" in texts[1]


class Db3Pages(Storage):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path, self._size = path, path.stat().st_size
        self._parts: list[tuple[int, int, set[int]]] = []  # start time, first page, channels
        with path.open("rb") as file:
            page_size, reserved, pages = struct.unpack("!16xH2xB7xI", file.read(32).ljust(32))
        self._page_size = page_size if page_size >= 512 else 2**16
        self._usable = self._page_size - reserved
        self.faults.add(CUT_OFF if self._size < pages * self._page_size else DAMAGED)
        for first in range(2, self._size // self._page_size + 1, _PAGES_A_PART):
            times, keys = [], []
            for key, columns in self._rows(first):
                if _is_message(columns):
                    keys.append(columns[1])
                    times.append(columns[2])
                elif _is_topic(columns):
                    self.channels[key] = channel_of(columns[1:])
            self.counts.update(keys)
            if times:
                self._parts.append((min(times), first, set(keys)))
        self.start = min((part[0] for part in self._parts), default=0)

    def _page(self, file: BinaryIO, number: int) -> bytes:
        if not 0 < number <= self._size // self._page_size:
            return b""
        file.seek((number - 1) * self._page_size)
        return file.read(self._usable)

    def _rows(self, first: int) -> Iterator[tuple[int, list[Any]]]:
        with self._path.open("rb") as file:
            for number in range(first, first + _PAGES_A_PART):
                page = self._page(file, number)
                cells = int.from_bytes(page[3:5], "big")
                if not page.startswith(_TABLE_LEAF) or 8 + 2 * cells > len(page):
                    continue
                for at in struct.unpack_from(f"!{cells}H", page, 8):
                    try:
                        key, record = self._cell(file, page, at)
                        columns = _columns(record)
                    except (ValueError, IndexError):
                        continue  # `faults` says that something is lost
                    yield key, columns

    def _cell(self, file: BinaryIO, page: bytes, at: int) -> tuple[int, bytes]:
        """A row's id and record, whose tail may lie in a chain of overflow pages."""
        size, at = _varint(page, at)
        key, at = _varint(page, at)
        if size > MAX_MESSAGE_BYTES:
            raise ValueError("too large")
        local, most, least = size, self._usable - 35, (self._usable - 12) * 32 // 255 - 23
        if size > most:
            local = least + (size - least) % (self._usable - 4)
            local = local if local <= most else least
        record, link = bytearray(page[at : at + local]), page[at + local : at + local + 4]
        while len(record) < size:
            if not (overflow := self._page(file, int.from_bytes(link, "big"))):
                raise ValueError("cut off")
            link = overflow[:4]
            record += overflow[4:]
        return key, bytes(record[:size])

    def _messages_in(self, first: int, wanted: Mapping[int, Channel]) -> list[Message]:
        rows = [
            (columns[2], key, wanted[columns[1]], columns[3])
            for key, columns in self._rows(first)
            if _is_message(columns) and columns[1] in wanted
        ]
        rows.sort(key=lambda row: row[:2])
        return [(channel, time, data) for time, _, channel, data in rows]

    def messages(self, wanted: Mapping[int, Channel]) -> Iterator[Message]:
        return in_time_order(
            (start, partial(self._messages_in, first, wanted))
            for start, first, keys in self._parts
            if keys & wanted.keys()
        )
