"""The one place where bytes become text, however an editor or a spreadsheet saved them."""

from __future__ import annotations

import codecs
import gzip
import math
import zlib
from pathlib import Path

from loopy_sam_ros.errors import InputError

_MARKS = {  # UTF-32's marks start with UTF-16's, so they come first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GZIP = b"\x1f\x8b"
_DOS_END = "\x1a"
UNDECODABLE = "\ufffd"


def decode(content: bytes) -> str:
    """Text with plain line ends. Bytes of a legacy code page become UNDECODABLE, not a guess."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    head = content[:200]
    if encoding == "utf-8" and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    text = content.decode(encoding, errors="replace").replace("\ufeff", "").rstrip(_DOS_END)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path) -> str:
    """A text file, which may be gzipped."""
    try:
        content = path.read_bytes()
        return decode(gzip.decompress(content) if content.startswith(_GZIP) else content)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip file is damaged or cut off; copy it again") from error
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from error


def plain_numbers(text: str) -> str:
    """Undo what word processors do to minus signs and spaces."""
    return text.replace("\u2212", "-").replace("\u00a0", " ").replace("\u200b", "")


def is_finite_number(word: str) -> bool:
    try:
        return math.isfinite(float(word))
    except ValueError:
        return False
