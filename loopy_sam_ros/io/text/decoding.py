"""The one place where bytes become text, however an editor or a spreadsheet saved them."""

from __future__ import annotations

import bz2
import codecs
import gzip
import math
import re
import zlib
from collections.abc import Generator, Iterator
from io import BufferedIOBase
from pathlib import Path

from loopy_sam_ros.errors import InputError

_MARKS = {  # UTF-32's marks start with UTF-16's, so they come first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GZIP = b"\x1f\x8b"
_BZIP2 = re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P)")
_DOS_END = "\x1a"
UNDECODABLE = "\ufffd"
BLOCK_BYTES = 2**20
MAX_BYTES = 2**31  # of a file that is read in blocks
MAX_TABLE_BYTES = 2**28  # of one that is held whole
_SIZE_UNITS = ((2**30, "GiB"), (2**20, "MiB"), (2**10, "KiB"), (1, "bytes"))
_MAX_LINE = 2**24
# Tables of numbers shrink about tenfold. Beyond a small size, far more than that is not data.
_SMALL_BYTES, _MAX_GZIP_RATIO = 2**25, 100


def _encoding(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    head = content[:200]
    if encoding == "utf-8" and head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding


def _plain_lines(text: str) -> str:
    text = text.replace("\ufeff", "").rstrip(_DOS_END)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def decode(content: bytes) -> str:
    """Text with plain line ends. Bytes of a legacy code page become UNDECODABLE, not a guess."""
    return _plain_lines(content.decode(_encoding(content), errors="replace"))


def _limited(file: BufferedIOBase, limit: int, error: InputError) -> Iterator[bytes]:
    size = 0
    while block := file.read(BLOCK_BYTES):
        size += len(block)
        if size > limit:
            raise error
        yield block


def too_large(path: object, limit: int) -> InputError:
    scale, unit = next((s, unit) for s, unit in _SIZE_UNITS if limit >= s)
    return InputError(
        f"{path}: holds over {limit / scale:g} {unit} of text, the limit for its kind; "
        "check that it is the right file, or split it"
    )


def _byte_blocks(path: Path, limit: int) -> Iterator[bytes]:
    """The content, unpacked. Too much is refused before the first block, except from a pipe."""
    excess, packing = too_large(path, limit), ""
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            if size > limit:
                raise excess
            head = file.peek(10)
            packing = "gzip" if head.startswith(_GZIP) else "bzip2" if _BZIP2.match(head) else ""
            if not packing:
                yield from _limited(file, limit, excess)
                return
            with (
                gzip.GzipFile(fileobj=file) if packing == "gzip" else bz2.BZ2File(file) as unpacked
            ):
                if file.seekable():  # a gzip file's own record of its size wraps around
                    likely = max(_SMALL_BYTES, _MAX_GZIP_RATIO * size)
                    unlikely = InputError(
                        f"{path}: unpacks to over {_MAX_GZIP_RATIO} times its size, which data "
                        "does not; unpack it yourself if it is sound"
                    )
                    bound = (likely, unlikely) if likely < limit else (limit, excess)
                    for _ in _limited(unpacked, *bound):
                        pass
                    unpacked.seek(0)
                yield from _limited(unpacked, limit, excess)
    except (OSError, EOFError, zlib.error) as error:
        if isinstance(error, OSError) and error.errno:
            raise InputError(f"{path}: {error.strerror}; check the path") from error
        cause = f"the {packing} file is damaged or cut off"
        raise InputError(f"{path}: {cause}; copy it again") from error


def read_text(path: Path, limit: int = MAX_TABLE_BYTES) -> str:
    """A text file of at most `limit` bytes, which may be packed by gzip or bzip2."""
    return decode(b"".join(_byte_blocks(path, limit)))


def read_blocks(path: Path, limit: int = MAX_BYTES) -> Generator[str, None, None]:
    """What `read_text` gives, a few thousand whole lines at a time."""
    decoder, rest = None, ""
    for block in _byte_blocks(path, limit):
        decoder = decoder or codecs.getincrementaldecoder(_encoding(block))("replace")
        text = rest + decoder.decode(block)
        # A carriage return at the very end may have its line feed in the next block.
        end = max(text.rfind("\n"), text.rstrip("\r").rfind("\r")) + 1
        rest = text[end:]
        if len(rest) > _MAX_LINE:
            raise InputError(f"{path}: a line is over {_MAX_LINE >> 20} MiB long; give a text file")
        yield _plain_lines(text[:end])
    if decoder:
        yield _plain_lines(rest + decoder.decode(b"", final=True))


def plain_numbers(text: str) -> str:
    """Undo what word processors do to minus signs and spaces."""
    return text.replace("\u2212", "-").replace("\u00a0", " ").replace("\u200b", "")


def is_finite_number(word: str) -> bool:
    try:
        return math.isfinite(float(word))
    except ValueError:
        return False
