"""Decompression that stops at a limit, and gives what it can of data that is cut off."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io.bags.storage import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_PLAIN = ("", "none")
_BLOCK_BYTES = 2**17
# Beyond a small size, no recording shrinks this much.
_SMALL_BYTES, _MAX_RATIO = 2**27, 1000


def _decompressor(compression: str) -> Any:
    if compression == "zstd":
        return zstd.decompressor()
    if compression == "lz4":
        return importlib.import_module("lz4.frame").LZ4FrameDecompressor()  # rosbags brings it
    if compression == "bz2":
        return importlib.import_module("bz2").BZ2Decompressor()
    raise ValueError(f"unknown compression {compression[:20]!r}")


def _decompress(decompressor: Any, data: bytes, limit: int) -> bytes:
    try:
        return bytes(decompressor.decompress(data, max_length=limit))
    except MemoryError:
        raise
    except Exception as error:  # each library raises its own kind
        raise ValueError(str(error)) from error


def unpack(data: bytes, compression: str, limit: int) -> bytes:
    """At most `limit` bytes. Raises ValueError if the data is damaged."""
    if compression in _PLAIN:
        return data[:limit]
    return _decompress(_decompressor(compression), data, limit)


def unpack_exactly(data: bytes, compression: str, size: int) -> bytes:
    """Raises ValueError unless the data unpacks to `size` bytes, with nothing left over."""
    if compression not in _PLAIN:
        decompressor = _decompressor(compression)
        data = _decompress(decompressor, data, size + 1)
        if not decompressor.eof or decompressor.unused_data:
            raise ValueError("not one whole frame")
    if len(data) != size:
        raise ValueError("not of the stated size")
    return data


def _zstd_blocks(file: BinaryIO) -> Iterator[bytes]:
    """Of every frame. Raises ValueError at a cut or at damage."""
    data = b""
    while data := data or file.read(_BLOCK_BYTES):
        frame = zstd.decompressor()
        yield _decompress(frame, data, _BLOCK_BYTES)
        while not frame.eof:
            data = b""
            if frame.needs_input and not (data := file.read(_BLOCK_BYTES)):
                raise ValueError("cut off")
            yield _decompress(frame, data, _BLOCK_BYTES)
        data = frame.unused_data


def unpack_file(source: Path, target: Path) -> bool:
    """Unpack a .zstd file. False if only its start could be."""
    limit = max(_SMALL_BYTES, _MAX_RATIO * source.stat().st_size)
    with source.open("rb") as packed:
        try:
            with target.open("wb") as file:
                for block in _zstd_blocks(packed):
                    if file.tell() + len(block) > limit:
                        raise InputError(
                            f"{source}: unpacks to over {_MAX_RATIO} times its size, which a "
                            "recording does not; unpack it with `zstd -d` if it is sound"
                        )
                    file.write(block)
        except InputError:
            raise
        except ValueError:
            return False
        except OSError as error:
            raise InputError(
                f"{source}: cannot unpack it ({error.strerror}); set TMPDIR to a folder with room"
            ) from error
    return True
