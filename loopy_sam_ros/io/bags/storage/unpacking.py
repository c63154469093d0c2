"""Decompression that stops at a limit, and gives what it can of data that is cut off."""

from __future__ import annotations

import importlib
import sys
from pathlib import Path
from typing import Any

from loopy_sam_ros.errors import InputError

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_BLOCK_BYTES = 2**17
# Beyond a small size, no recording shrinks this much.
_SMALL_BYTES, _MAX_RATIO = 2**27, 1000


def _zstd() -> Any:
    name = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
    return importlib.import_module(name)  # rosbags brings it, and lz4


def unpack(data: bytes, compression: str, limit: int) -> bytes:
    """At most `limit` bytes. Raises ValueError if the data is damaged."""
    if compression in ("", "none"):
        return data[:limit]
    if compression == "zstd":
        decompressor = _zstd().ZstdDecompressor()
    elif compression == "lz4":
        decompressor = importlib.import_module("lz4.frame").LZ4FrameDecompressor()
    elif compression == "bz2":
        decompressor = importlib.import_module("bz2").BZ2Decompressor()
    else:
        raise ValueError(f"unknown compression {compression[:20]!r}")
    try:
        return bytes(decompressor.decompress(data, max_length=limit))
    except MemoryError:
        raise
    except Exception as error:  # each library raises its own kind
        raise ValueError(str(error)) from error


def unpack_file(source: Path, target: Path) -> bool:
    """Unpack a .zstd file. False if only its start could be."""
    zstd, limit = _zstd(), max(_SMALL_BYTES, _MAX_RATIO * source.stat().st_size)
    with zstd.open(source, "rb") as packed:
        try:
            with target.open("wb") as file:
                while block := packed.read1(_BLOCK_BYTES):
                    if file.tell() + len(block) > limit:
                        raise InputError(
                            f"{source}: unpacks to over {_MAX_RATIO} times its size, which a "
                            "recording does not; unpack it with `zstd -d` if it is sound"
                        )
                    file.write(block)
        except (EOFError, zstd.ZstdError):
            return False
        except OSError as error:
            raise InputError(
                f"{source}: cannot unpack it ({error.strerror}); set TMPDIR to a folder with room"
            ) from error
    return True
