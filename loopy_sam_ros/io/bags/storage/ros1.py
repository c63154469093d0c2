"""Intact, indexed ROS 1 bags, through rosbags."""

from __future__ import annotations

import copy
import io
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING

from loopy_sam_ros.io.bags.storage.base import MAX_CHUNK_BYTES, Channel, ros2_type
from loopy_sam_ros.io.bags.storage.fallback import IntactFile, Row, require
from loopy_sam_ros.io.bags.storage.unpacking import unpack_exactly

if TYPE_CHECKING:
    from rosbags.rosbag1.reader import Chunk, Reader

MAGIC = b"#ROSBAG V2.0\n"
_INDEX_HEAD_BYTES, _INDEX_ENTRY_BYTES = 55, 12
_MOST_VISITS = 4  # to a chunk, on average


def _limited_chunks(reader: Reader) -> dict[int, Chunk]:
    """rosbags unpacks without limit, and takes the index's word for which chunks there are."""
    from rosbags.rosbag1.reader import Header, read_uint32

    file, chunks = reader.bio, {}
    assert file
    file.seek(len(MAGIC))
    index_start = Header.read(file).get_uint64("index_pos")
    end = read_uint32(file) + file.tell()
    for info in reader.chunk_infos:
        require(info.pos == end, "every chunk in the index")
        file.seek(info.pos)
        header, chunk = Header.read(file), reader.chunks[info.pos]
        compression, size = header.get_string("compression"), header.get_uint32("size")
        require(max(size, chunk.datasize) <= MAX_CHUNK_BYTES, "a chunk within the limit")
        limited = partial(unpack_exactly, compression=compression, size=size)
        chunks[info.pos] = chunk._replace(decompressor=limited)
        counts = info.connection_counts.values()
        end = chunk.datapos + chunk.datasize
        end += _INDEX_HEAD_BYTES * len(counts) + _INDEX_ENTRY_BYTES * sum(counts)
    require(end == index_start, "every chunk in the index")
    return chunks


def _check_entries(reader: Reader) -> None:
    infos = {info.pos: info for info in reader.chunk_infos}
    listed = sum(sum(info.connection_counts.values()) for info in infos.values())
    require(listed == sum(map(len, reader.indexes.values())), "every message in the index")
    are_in_time = (
        infos[chunk].start_time <= time <= infos[chunk].end_time
        for entries in reader.indexes.values()
        for time, chunk, _ in entries
    )
    require(all(are_in_time), "times within their chunks")


class IntactRos1(IntactFile):
    def __init__(self, path: Path) -> None:
        from rosbags.rosbag1 import Reader

        self._path = path
        with Reader(path) as reader:
            _check_entries(reader)
            self._reader = copy.copy(reader)  # closing clears these three
            self._reader.chunks = _limited_chunks(reader)
            self._reader.indexes = dict(reader.indexes)
            self._reader.connections = links = list(reader.connections)
            self.start = reader.start_time
        self.counts = Counter({link.id: link.msgcount for link in links})
        self.channels = {}
        for link in links:
            msgtype = ros2_type(link.msgtype.replace("/msg/", "/"))
            latched = getattr(link.ext, "latching", None) == 1
            self.channels[link.id] = Channel(link.topic, msgtype, "ros1", latched=latched)

    def rows(self, wanted: Mapping[int, Channel]) -> Iterator[Row]:
        reader = copy.copy(self._reader)
        # As one index, so that messages of equal time keep the order in which they were recorded.
        entries = [entry for key in wanted for entry in reader.indexes[key]]
        entries.sort(key=itemgetter(0, 1, 2))
        # rosbags holds one chunk, so where chunks overlap it unpacks one for each message.
        visits = sum(1 for _ in groupby(entries, itemgetter(1)))
        require(visits <= _MOST_VISITS * len(reader.chunks), "chunks in order of time")
        first = reader.connections[0]
        reader.indexes, reader.current_chunk = {first.id: entries}, (-1, io.BytesIO())
        with self._path.open("rb") as reader.bio:
            for link, time, data in reader.messages([first]):
                yield link.id, time, data
