"""rosbag2's SQLite files."""

from __future__ import annotations

import shutil
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path

from loopy_sam_ros.io.bags.storage.base import (
    DAMAGED,
    MAX_MESSAGE_BYTES,
    Channel,
    Message,
    Storage,
)
from loopy_sam_ros.io.bags.storage.db3_pages import SalvagedDb3, channel_of

MAGIC = b"SQLite format 3\x00"


def _connect(path: Path) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?immutable=1"
    return sqlite3.connect(uri, uri=True, check_same_thread=False)


class Db3Storage(Storage):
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


def open_db3(path: Path, scratch: Path) -> Storage:
    """`scratch` is a free name for a temporary file."""
    log = Path(f"{path}-wal")
    try:
        if log.is_file() and log.stat().st_size:
            # A killed recorder's last messages are in its log. Applying that changes the files.
            shutil.copyfile(log, f"{scratch}-wal")
            path = shutil.copyfile(path, scratch)
            with closing(sqlite3.connect(path)) as database:
                database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        with path.open("rb") as file:
            page_size = int.from_bytes(file.read(18)[16:], "big")
        if page_size and path.stat().st_size % page_size == 0:  # SQLite would read on in zeros
            return Db3Storage(path)
    except (sqlite3.DatabaseError, ValueError):
        pass
    return SalvagedDb3(path)
