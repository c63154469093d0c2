"""db3 files that SQLite opens and rosbags refuses, as for a type that has no definition."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path

from loopy_sam_ros.io.bags.storage.base import (
    DAMAGED,
    MAX_MESSAGE_BYTES,
    Channel,
    Message,
    Storage,
)
from loopy_sam_ros.io.bags.storage.db3_file import channel_of, has_whole_pages
from loopy_sam_ros.io.bags.storage.salvage.db3_pages import Db3Pages


def _connect(path: Path) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?immutable=1"
    return sqlite3.connect(uri, uri=True, check_same_thread=False)


class Db3Rows(Storage):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        with closing(_connect(path)) as database:
            for key, *columns in database.execute("SELECT * FROM topics"):
                self.channels[key] = channel_of(columns)
            for key, count in database.execute(
                "SELECT topic_id, count(*) FROM messages GROUP BY topic_id"
            ):
                self.counts[key] = count
            (start,) = database.execute("SELECT min(timestamp) FROM messages").fetchone()
        self.start = start if isinstance(start, int) else 0

    def messages(self, wanted: Mapping[int, Channel]) -> Iterator[Message]:
        query = (
            "SELECT topic_id, timestamp, CASE WHEN length(data) <= ? THEN CAST(data AS BLOB) END "
            f"FROM messages WHERE topic_id IN ({','.join('?' * len(wanted))}) "
            "AND typeof(timestamp) = 'integer' ORDER BY timestamp, id"
        )
        with closing(_connect(self._path)) as database:
            try:
                for key, time, data in database.execute(query, (MAX_MESSAGE_BYTES, *wanted)):
                    yield wanted[key], time, data
            except sqlite3.DatabaseError:
                self.faults.add(DAMAGED)


def salvage_db3(path: Path) -> Storage:
    if has_whole_pages(path):
        with suppress(sqlite3.DatabaseError, ValueError):
            return Db3Rows(path)
    return Db3Pages(path)
