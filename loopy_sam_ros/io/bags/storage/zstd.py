"""A zstd decompressor from whichever library rosbags has brought."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from typing import Any

from loopy_sam_ros.errors import InputError

_SIP_BYTES = 512  # which unpack to 16 MiB at most


class _Zstandard:
    """`zstandard` with the standard library's interface. It has no limit on output of its own."""

    def __init__(self, library: Any) -> None:
        self._frame = library.ZstdDecompressor().decompressobj()
        self._input, self._output = memoryview(b""), bytearray()

    @property
    def eof(self) -> bool:
        return bool(self._frame.eof) and not self._output

    @property
    def needs_input(self) -> bool:
        return not self._input and not self._output

    @property
    def unused_data(self) -> bytes:
        return bytes(self._frame.unused_data) + self._input

    def decompress(self, data: bytes, max_length: int) -> bytes:
        if data:
            self._input = memoryview(bytes(self._input) + data)
        while self._input and len(self._output) < max_length and not self._frame.eof:
            self._output += self._frame.decompress(self._input[:_SIP_BYTES])
            self._input = self._input[_SIP_BYTES:]
        block, self._output = self._output, self._output[max_length:]
        del block[max_length:]
        return bytes(block)


@cache
def _maker() -> Callable[[], Any]:
    with suppress(ImportError):
        name = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
        return partial(import_module(name).ZstdDecompressor)
    with suppress(ImportError):  # up to rosbags 0.11.6
        return partial(_Zstandard, import_module("zstandard"))
    raise InputError("no library for zstd is installed; run `pip install zstandard`")


def decompressor() -> Any:
    """For one frame."""
    return _maker()()
