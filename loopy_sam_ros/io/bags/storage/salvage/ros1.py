"""ROS 1 bags, format 2.0, record by record."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import BinaryIO

from loopy_sam_ros.io.bags.storage.base import MAX_CHUNK_BYTES, Channel, ros2_type
from loopy_sam_ros.io.bags.storage.ros1 import MAGIC
from loopy_sam_ros.io.bags.storage.salvage.chunked import Chunk, ChunkedStorage, Entry

_MESSAGE, _BAG_HEADER, _INDEX, _CHUNK, _CHUNK_INFO, _CONNECTION = (bytes([n]) for n in range(2, 8))
_LENGTH = struct.Struct("<I")
_TIME = struct.Struct("<II")
_INDEX_ENTRY = struct.Struct("<II4x")
_LONGEST_HEADER = 2**16
_LONGEST_INDEX = 2**24


def _fields(header: bytes) -> dict[bytes, bytes]:
    fields, end = {}, 0
    while end < len(header):
        at = end + _LENGTH.size
        end = at + _LENGTH.unpack_from(header, end)[0]
        name, value = header[at:end].split(b"=", 1)
        fields[name] = value
    return fields


def _number(value: bytes) -> int:
    return int.from_bytes(value, "little")


class SalvagedRos1(ChunkedStorage):
    def _walk(self, file: BinaryIO) -> bool:
        end, index_start = len(MAGIC), 0
        while end < self._size and end != index_start:
            at = file.seek(end)
            (length,) = _LENGTH.unpack(file.read(_LENGTH.size))
            fields = _fields(file.read(min(length, _LONGEST_HEADER)))
            (size,) = _LENGTH.unpack(file.read(_LENGTH.size))
            kind, end = fields[b"op"], file.tell() + size
            if kind == _BAG_HEADER:
                index_start = _number(fields[b"index_pos"])
            elif kind == _CHUNK:
                compression = fields[b"compression"].decode()
                chunk = Chunk(file.tell(), size, _number(fields[b"size"]), compression)
                self._chunks.append(chunk)
                if not size and not index_start:  # the recorder had yet to fill in the sizes
                    chunk.size, chunk.unpacked_size = self._size, MAX_CHUNK_BYTES
                    return False
            elif kind == _INDEX and self._chunks and 0 < size <= _LONGEST_INDEX:
                seconds, nanoseconds = min(
                    _INDEX_ENTRY.iter_unpack(file.read(size)), default=(0, 0)
                )
                chunk = self._chunks[-1]
                chunk.counts[_number(fields[b"conn"])] = _number(fields[b"count"])
                chunk.start = min(chunk.start, seconds * 10**9 + nanoseconds)
            elif kind in (_CONNECTION, _MESSAGE) and end <= self._size:
                self._add_loose(at, end)
        return end == index_start

    def _entries(self, content: bytes) -> Iterator[Entry]:
        end = 0
        while end < len(content):
            header_end = end + _LENGTH.size + _LENGTH.unpack_from(content, end)[0]
            fields, at = _fields(content[end + _LENGTH.size : header_end]), header_end + 4
            end = at + _LENGTH.unpack_from(content, header_end)[0]
            if end > len(content):
                raise ValueError("not a whole record")
            if fields[b"op"] == _MESSAGE:
                seconds, nanoseconds = _TIME.unpack(fields[b"time"])
                yield _number(fields[b"conn"]), seconds * 10**9 + nanoseconds, at, end
            elif fields[b"op"] == _CONNECTION:
                about = _fields(content[at:end])
                self.channels[_number(fields[b"conn"])] = Channel(
                    fields[b"topic"].decode(errors="replace"),
                    ros2_type(about[b"type"].decode(errors="replace")),
                    "ros1",
                    latched=about.get(b"latching") == b"1",
                )
