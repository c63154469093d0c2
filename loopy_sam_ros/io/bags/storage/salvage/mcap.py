"""MCAP files, record by record."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from loopy_sam_ros.io.bags.storage.base import Channel, ros2_type
from loopy_sam_ros.io.bags.storage.mcap import MAGIC
from loopy_sam_ros.io.bags.storage.salvage.chunked import Chunk, ChunkedStorage, Entry

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _MESSAGE_INDEX = range(2, 8)
_RECORD = struct.Struct("<BQ")  # kind, length
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel, recording time
_CHUNK_HEAD = struct.Struct("<Q8xQII")  # start, unpacked size, CRC, length of the compression
_INDEX_HEAD = struct.Struct("<HI")  # channel, bytes of entries
_INDEX_ENTRY_BYTES = 16
_LONGEST_COMPRESSION = 32


def _text(content: bytes, at: int) -> tuple[str, int]:
    end = at + 4 + struct.unpack_from("<I", content, at)[0]
    return content[at + 4 : end].decode(errors="replace"), end


class SalvagedMcap(ChunkedStorage):
    def __init__(self, path: Path) -> None:
        self._types: dict[int, str] = {}
        self._schemas: dict[int, int] = {}  # by channel; 0 stands for none
        super().__init__(path)
        # Only now, because a channel may be read before its schema.
        for key, schema in self._schemas.items():
            if schema in self._types:
                msgtype = ros2_type(self._types[schema])
                self.channels[key] = replace(self.channels[key], msgtype=msgtype)

    def _is_defined(self, key: int) -> bool:
        schema = self._schemas.get(key)
        return schema == 0 or schema in self._types

    def _walk(self, file: BinaryIO) -> bool:
        at = len(MAGIC)
        while at < self._size:
            file.seek(at)
            kind, length = _RECORD.unpack(file.read(_RECORD.size))
            end = at + _RECORD.size + length
            if kind in (0, _FOOTER):  # a power cut may leave zeros
                return bool(kind == _FOOTER)
            if kind == _CHUNK:
                start, unpacked_size, crc, letters = _CHUNK_HEAD.unpack(file.read(_CHUNK_HEAD.size))
                compression = file.read(min(letters, _LONGEST_COMPRESSION)).decode()
                (size,) = struct.unpack("<Q", file.read(8))
                self._chunks.append(
                    Chunk(file.tell(), size, unpacked_size, compression, crc, start)
                )
            elif kind == _MESSAGE_INDEX and self._chunks:
                key, size = _INDEX_HEAD.unpack(file.read(_INDEX_HEAD.size))
                if size:
                    self._chunks[-1].counts[key] = size // _INDEX_ENTRY_BYTES
            elif kind in (_SCHEMA, _CHANNEL, _MESSAGE) and end <= self._size:
                self._add_loose(at, end)
            at = end
        return False

    def _entries(self, content: bytes) -> Iterator[Entry]:
        end = 0
        while end < len(content):
            kind, length = _RECORD.unpack_from(content, end)
            at = end + _RECORD.size
            end = at + length
            if not kind or end > len(content):
                raise ValueError("not a whole record")
            if kind == _MESSAGE:
                key, time = _MESSAGE_HEAD.unpack_from(content, at)
                yield key, time, at + _MESSAGE_HEAD.size, end
            elif kind == _SCHEMA:
                (key,) = struct.unpack_from("<H", content, at)
                self._types.setdefault(key, _text(content, at + 2)[0])
            elif kind == _CHANNEL:
                self._add_channel(content[at:end])

    def _add_channel(self, record: bytes) -> None:
        key, schema = struct.unpack_from("<HH", record)
        topic, at = _text(record, 4)
        encoding, at = _text(record, at)
        end = at + 4 + struct.unpack_from("<I", record, at)[0]
        at, metadata = at + 4, {}
        while at < end:
            name, at = _text(record, at)
            metadata[name], at = _text(record, at)
        qos, latched = metadata.get("offered_qos_profiles", ""), metadata.get("latching") == "1"
        self._schemas.setdefault(key, schema)
        self.channels.setdefault(key, Channel(topic, "unknown", encoding, qos, latched))
