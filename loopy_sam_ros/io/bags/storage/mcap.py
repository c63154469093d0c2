"""Intact, indexed MCAP files, through rosbags."""

from __future__ import annotations

import copy
import io
import struct
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from loopy_sam_ros.io.bags.storage.base import MAX_CHUNK_BYTES, Channel, ros2_type
from loopy_sam_ros.io.bags.storage.fallback import IntactFile, Row, require
from loopy_sam_ros.io.bags.storage.unpacking import unpack_exactly

if TYPE_CHECKING:
    from rosbags.rosbag2 import storage_mcap

MAGIC = b"\x89MCAP0\r\n"
_CHUNK_HEAD = struct.Struct("<9xQQQI4x")  # start, end, unpacked size, CRC
_FOOTER_TAIL = struct.Struct("<Q8xI8x")  # start of the summary, its CRC
# By where a chunk's data starts: its compression, unpacked size and CRC.
_Promises = dict[int, tuple[str, int, int]]


class _CheckedFile(io.BufferedReader):
    """Tries each chunk as rosbags fetches it, because rosbags unpacks without limit."""

    def __init__(self, path: Path, promises: _Promises) -> None:
        super().__init__(io.FileIO(path))
        self._promises = promises

    def read(self, size: int | None = -1, /) -> bytes:
        promise, data = self._promises.get(self.tell()), super().read(size)
        if promise:
            compression, unpacked_size, crc = promise
            content = unpack_exactly(data, compression, unpacked_size)
            require(not crc or zlib.crc32(content) == crc, "the chunk's checksum")
        return data


def _check_summary(file: BinaryIO) -> None:
    end = file.seek(-_FOOTER_TAIL.size, io.SEEK_END) + 16
    start, crc = _FOOTER_TAIL.unpack(file.read())
    require(start and 0 < end - start <= MAX_CHUNK_BYTES, "a summary")
    file.seek(start)
    require(not crc or zlib.crc32(file.read(end - start)) == crc, "the summary's checksum")


def _promises(file: BinaryIO, chunks: list[storage_mcap.ChunkInfo]) -> _Promises:
    promises = {}
    for chunk in chunks:
        file.seek(chunk.chunk_start_offset)
        start, end, size, crc = _CHUNK_HEAD.unpack(file.read(_CHUNK_HEAD.size))
        indexed = chunk.message_start_time, chunk.message_end_time, chunk.uncompressed_size
        require((start, end, size) == indexed, "a chunk as the index describes it")
        require(max(size, chunk.compressed_size) <= MAX_CHUNK_BYTES, "a chunk within the limit")
        promises[file.tell() + len(chunk.compression) + 8] = chunk.compression, size, crc
    return promises


def _channel(found: storage_mcap.Channel) -> Channel:
    from rosbags.rosbag2.storage_mcap import read_string

    require(found.schema != "__schemaless__", "the schema in the summary")
    pairs, metadata = io.BytesIO(found.metadata), {}
    while pairs.tell() < len(found.metadata):
        name = read_string(pairs)
        metadata[name] = read_string(pairs)
    qos, latched = metadata.get("offered_qos_profiles", ""), metadata.get("latching") == "1"
    return Channel(found.topic, ros2_type(found.schema), found.message_encoding, qos, latched)


class IntactMcap(IntactFile):
    def __init__(self, path: Path) -> None:
        from rosbags.rosbag2.storage_mcap import McapReader

        class IndexedReader(McapReader):
            def meta_scan(self) -> None:  # which would unpack every chunk, without limit
                raise ValueError("expected an index")

        self._path, reader = path, IndexedReader(path)
        with path.open("rb") as file:
            _check_summary(file)
            with closing(reader):
                reader.open()
                self._promises = _promises(file, reader.chunks)
                self.channels = {key: _channel(found) for key, found in reader.channels.items()}
                self.counts = Counter({link.id: link.msgcount for link in reader.connections})
                self._links = list(reader.connections)
                self._reader = copy.copy(reader)
                self._reader.chunks = list(reader.chunks)  # closing clears the list
        indexed: Counter[int] = Counter()
        for chunk in self._reader.chunks:
            indexed.update(chunk.channel_count)
        require(indexed == self.counts, "every message in the index")
        self.start = min(chunk.message_start_time for chunk in self._reader.chunks)

    def rows(self, wanted: Mapping[int, Channel]) -> Iterator[Row]:
        reader = copy.copy(self._reader)
        with _CheckedFile(self._path, self._promises) as reader.bio:
            for link, time, data in reader.messages([c for c in self._links if c.id in wanted]):
                yield link.id, time, data
