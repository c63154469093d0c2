"""A growing table of numbers that is kept in a temporary file."""

from __future__ import annotations

import os
import tempfile
import weakref
from array import array
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from loopy_sam_ros.arrays import Floats

_ROWS_HELD = 1024


class Spool:
    """Rows stay in memory for as long as the disk refuses them."""

    def __init__(self, columns: int) -> None:
        self._columns, self._count = columns, 0
        self._held = array("d")
        self._descriptor: int | None = None
        self._bytes_written = 0

    def __len__(self) -> int:
        return self._count

    def append(self, row: Iterable[float]) -> None:
        self._held.extend(row)
        self._count += 1
        if self._count % _ROWS_HELD == 0:
            with suppress(OSError):
                self._write()

    def _write(self) -> None:
        if self._descriptor is None:
            with tempfile.TemporaryFile(prefix="loopy-sam-") as file:
                self._descriptor = os.dup(file.fileno())
            weakref.finalize(self, os.close, self._descriptor)
        count = os.pwrite(self._descriptor, self._held, self._bytes_written) // self._held.itemsize
        self._bytes_written += count * self._held.itemsize
        del self._held[:count]

    def rows(self) -> Floats:
        written = np.empty(0)
        if self._descriptor is not None:
            with os.fdopen(self._descriptor, "rb", closefd=False) as file:
                file.seek(0)
                written = np.frombuffer(file.read(self._bytes_written))
        return np.concatenate([written, self._held]).reshape(-1, self._columns)
