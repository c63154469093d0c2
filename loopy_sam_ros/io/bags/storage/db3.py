"""Intact db3 files, through rosbags."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing
from importlib import import_module
from pathlib import Path
from urllib.parse import quote

from loopy_sam_ros.io.bags.storage.base import MAX_MESSAGE_BYTES, Channel
from loopy_sam_ros.io.bags.storage.db3_file import channel_of, has_whole_pages
from loopy_sam_ros.io.bags.storage.fallback import IntactFile, Row, require

MAGIC = b"SQLite format 3\x00"


class IntactDb3(IntactFile):
    def __init__(self, path: Path) -> None:
        from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

        require(has_whole_pages(path), "whole pages")
        self._path = path
        # rosbags puts the path into a URI as it stands.
        with closing(Sqlite3Reader(Path(quote(bytes(path.absolute()))))) as reader:
            reader.open()
            assert reader.dbconn
            # The rows keep the QoS as text, so a split bag's salvaged parts get equal channels.
            topics = reader.dbconn.execute("SELECT * FROM topics")
            self.channels = {key: channel_of(columns) for key, *columns in topics}
            self.counts = Counter({link.id: link.msgcount for link in reader.connections})
            self.start = reader.metadata.start_time
            require(isinstance(self.start, int), "whole times")
            self._reader = copy.copy(reader)
            self._reader.connections = list(reader.connections)  # closing clears the list

    def rows(self, wanted: Mapping[int, Channel]) -> Iterator[Row]:
        apsw = import_module("apsw")  # rosbags brings it
        # A connection for each pass, as opening the reader again would count all the rows again.
        reader = copy.copy(self._reader)
        uri = f"{self._path.absolute().as_uri()}?immutable=1"
        flags = apsw.SQLITE_OPEN_READONLY | apsw.SQLITE_OPEN_URI
        with closing(apsw.Connection(uri, flags)) as database:
            database.limit(apsw.SQLITE_LIMIT_LENGTH, MAX_MESSAGE_BYTES)
            reader.dbconn = database
            links = [link for link in reader.connections if link.id in wanted]
            for link, time, data in reader.messages(links):
                require(isinstance(data, bytes), "a blob")
                yield link.id, time, data
