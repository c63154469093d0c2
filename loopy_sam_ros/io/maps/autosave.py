"""Keeps a map file up to date while the map grows."""

from __future__ import annotations

import fcntl
import itertools
import os
import time
from pathlib import Path
from typing import BinaryIO

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io.maps.graph_tables import Mark
from loopy_sam_ros.io.maps.map_file import cannot_save, record_since, replace_file, write_all
from loopy_sam_ros.slam import SlamCore

PERIOD_S = 0.7
# The file is written afresh once its changes outweigh the whole map that it began with, and this.
LEAST_CHANGE_BYTES = 1 << 20


def free_name(path: Path) -> Path:
    numbered = (path.with_name(f"{path.stem}.{n}{path.suffix}") for n in itertools.count(1))
    return next(name for name in itertools.chain([path], numbered) if not os.path.lexists(name))


class MapAutosaver:
    """Changes are appended, so a kill at any moment leaves a file that opens."""

    def __init__(self, path: Path) -> None:
        self.path = Path(path).resolve()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._lock = self.path.with_name(f".{self.path.name}.lock").open("ab")
        except OSError as error:
            raise cannot_save(path, error) from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock.close()
            raise InputError(
                f"{path}: another process is saving a map there; choose another name"
            ) from None
        self._file: BinaryIO | None = None
        self._mark, self._revision = Mark(), 0
        self._due, self._rewrite_at = 0.0, 0

    def update(self, slam: SlamCore) -> None:
        if time.monotonic() < self._due or not _has_grown(slam):
            return
        self._due, mapper = time.monotonic() + PERIOD_S, slam.active
        file, graph = self._file, slam.active.engine.graph
        if file is None or mapper.revision != self._revision or file.tell() > self._rewrite_at:
            self.save(slam)
        elif graph.factor_count > self._mark.factors or graph.removed_since(self._mark.removals):
            record, mark = record_since(mapper, self._mark)
            try:
                write_all(file, [b"".join(record.encode())])
            except OSError as error:
                self._let_go()  # nothing may follow a record that is cut short
                raise cannot_save(self.path, error) from None
            self._mark = mark

    def save(self, slam: SlamCore) -> None:
        """Write the whole map, unless there is none or it is just as it was loaded."""
        if _has_grown(slam):
            record, mark = record_since(slam.active, Mark())
            file = replace_file(self.path, record)
            self._let_go()
            self._file, self._mark, self._revision = file, mark, slam.active.revision
            self._rewrite_at = 2 * file.tell() + LEAST_CHANGE_BYTES

    def close(self, slam: SlamCore) -> None:
        self.save(slam)
        self.release()

    def release(self) -> None:
        self._let_go()
        if not self._lock.closed:
            Path(self._lock.name).unlink(missing_ok=True)
            self._lock.close()

    def _let_go(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file = None


def _has_grown(slam: SlamCore) -> bool:
    return len(slam.active.keyframes) > slam.active.keyframes.inherited
