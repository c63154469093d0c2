"""What reading a db3 file takes, whether it is intact or not."""

from __future__ import annotations

import shutil
import sqlite3
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from loopy_sam_ros.io.bags.storage.base import Channel, ros2_type


def channel_of(columns: Sequence[Any]) -> Channel:
    """From a row of the topics table, without its id. The oldest bags have no QoS."""
    topic, msgtype, encoding, *rest = map(str, columns)
    return Channel(topic, ros2_type(msgtype), encoding, rest[0] if rest else "")


def has_whole_pages(path: Path) -> bool:
    """If not, SQLite would read on in zeros."""
    with path.open("rb") as file:
        page_size = int.from_bytes(file.read(18)[16:], "big")
    return bool(page_size) and path.stat().st_size % page_size == 0


def with_log_applied(path: Path, scratch: Path) -> Path:
    """A killed recorder's last messages are in its log. Applying that takes a copy, `scratch`."""
    log = Path(f"{path}-wal")
    if not log.is_file() or not log.stat().st_size:
        return path
    shutil.copyfile(log, f"{scratch}-wal")
    shutil.copyfile(path, scratch)
    with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(scratch)) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    return scratch
