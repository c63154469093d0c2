"""A graph file's text to tables of checked numbers, a block of lines at a time."""

from __future__ import annotations

import re
import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io.graphs.tags import (
    CONVENTION_COMMENT,
    CONVENTIONS,
    EQUIV,
    FIX,
    ROW_FORMATS,
    RowFormat,
)
from loopy_sam_ros.io.text.decoding import is_finite_number, plain_numbers, read_blocks

# Within these, the solvers' squares and products stay far from overflow.
MAX_VALUE, MAX_NOISE = 1e12, 1e30
_COMMENT = re.compile("#.*")
_KNOWN = (*ROW_FORMATS, FIX, EQUIV)
_TAGS_NAMED = 5
# So many rows without a sign of a graph show that the file is something else.
_FOREIGN_ROWS = 10_000


def row_error(path: Path, line: int, cause: str) -> InputError:
    return InputError(f"{path}, line {line}: {cause}; correct or delete the line")


@dataclass
class Rows:
    """Some of the rows of one tag."""

    path: Path
    tag: str
    lines: Ints
    ids: Ints
    values: Floats
    noise: Floats  # no columns if the rows give none

    @property
    def format(self) -> RowFormat:
        return ROW_FORMATS[self.tag]

    def refuse(self, bad: NDArray[np.bool_], cause: str) -> None:
        """Raise for the first row with a bad entry. `{}` in the cause stands for its first id."""
        if bad.any():
            row = np.argwhere(bad)[0, 0]
            raise row_error(self.path, self.lines[row], cause.format(self.ids[row, 0]))


@dataclass
class Contents:
    tables: dict[str, list[Rows]] = field(default_factory=dict)
    fixed: dict[int, int] = field(default_factory=dict)  # the line of each fixed id
    convention: str = "auto"  # what the file says of itself
    notes: list[str] = field(default_factory=list)


def _parse_id(path: Path, line: int, word: str) -> int:
    """Not by way of floats, unless it is written as one: GTSAM's keys need all 64 bits."""
    try:
        if -(2**63) <= (key := int(word)) < 2**63:
            return key
    except ValueError:
        if is_finite_number(word) and float(word).is_integer() and abs(float(word)) < 2**53:
            return int(float(word))
    raise row_error(path, line, f"id {word[:40]!r} is not a 64-bit whole number")


def _wrong_width(path: Path, line: int, tag: str, width: int) -> InputError:
    return row_error(
        path, line, f"{tag} needs {ROW_FORMATS[tag].widths[0]} numbers and has {width}"
    )


def _parse_quickly(texts: list[str], id_count: int, width: int) -> tuple[Ints, Floats] | None:
    layout = [("ids", np.int64, (id_count,)), ("numbers", float, (width - id_count,))]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # some numpy versions only warn of an id like 5.5
            table = np.loadtxt(texts, dtype=layout, comments=None, ndmin=1)
    except (ValueError, OverflowError, IndexError, Warning):
        return None
    if len(table) != len(texts) or not np.isfinite(table["numbers"]).all():
        return None
    return table["ids"], table["numbers"]


def _parse_carefully(
    path: Path, tag: str, lines: list[int], texts: list[str], width: int
) -> tuple[Ints, Floats]:
    """Word by word, to name the fault."""
    id_count = len(ROW_FORMATS[tag].variables)
    ids, numbers = [], []
    for line, words in zip(lines, map(str.split, texts), strict=True):
        if len(words) != width:
            raise _wrong_width(path, line, tag, len(words))
        ids.append([_parse_id(path, line, word) for word in words[:id_count]])
        for word in words[id_count:]:
            if not is_finite_number(word):
                hint = " (write decimals with a point)" if "," in word else ""
                raise row_error(path, line, f"{word[:40]!r} is not a finite number{hint}")
        numbers.append(list(map(float, words[id_count:])))
    return np.array(ids, np.int64), np.array(numbers)


def _parse(path: Path, tag: str, lines: list[int], texts: list[str]) -> Rows:
    """`texts` are the rows without their tag."""
    form = ROW_FORMATS[tag]
    width = len(texts[0].split())
    if width not in form.widths:
        raise _wrong_width(path, lines[0], tag, width)
    if width != form.widths[0] and any(len(text.split()) > width for text in texts):
        raise _wrong_width(path, lines[0], tag, width)
    parsed = _parse_quickly(texts, len(form.variables), width)
    ids, numbers = parsed or _parse_carefully(path, tag, lines, texts, width)
    rows = Rows(path, tag, np.array(lines), ids, numbers[:, : form.size], numbers[:, form.size :])
    rows.refuse(abs(rows.values) > MAX_VALUE, f"a value is over {MAX_VALUE:g}")
    rows.refuse(abs(rows.noise) > MAX_NOISE, f"a noise number is over {MAX_NOISE:g}")
    return rows


def _group(lines: list[str], start: int) -> dict[str, tuple[list[int], list[str]]]:
    """By tag, the number of each line and the text after its tag."""
    groups: defaultdict[str, tuple[list[int], list[str]]] = defaultdict(lambda: ([], []))
    for line, text in enumerate(lines, start):
        if text and (parts := text.split(None, 1)):
            numbers, texts = groups[parts[0].upper()]
            numbers.append(line)
            texts.append(parts[1] if len(parts) > 1 else "")
    return groups


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path, self._contents = path, Contents()
        self._next_line = 1
        self._equivalences = 0
        self._skipped: Counter[str] = Counter()  # "" gathers the tags that are not named
        self._first_skipped = 0
        self._has_graph_tags = False

    def read(self) -> Contents:
        for block in read_blocks(self._path):
            self._add_block(block)
            if not self._has_graph_tags and self._skipped.total() > _FOREIGN_ROWS:
                break
        tables = self._contents.tables
        if self._skipped and not tables:
            raise InputError(
                f"{self._path}, line {self._first_skipped}: {next(iter(self._skipped))!r} starts "
                "no known graph row; give a bag, a CSV log's folder, or a g2o, TORO, iSAM or "
                "GTSAM graph with spaces between its fields"
            )
        for tag, parts in tables.items():
            # Among rows with noise, one without has been cut off.
            bare = next((rows for rows in parts if not rows.noise.size), None)
            if bare and any(rows.noise.size for rows in parts):
                raise _wrong_width(self._path, bare.lines[0], tag, bare.format.widths[-1])
        self._contents.notes += self._notes()
        return self._contents

    def _add_block(self, block: str) -> None:
        if self._next_line == 1 and block.startswith(CONVENTION_COMMENT):
            name = block.partition("\n")[0].removeprefix(CONVENTION_COMMENT).strip()
            self._contents.convention = name if name in CONVENTIONS else "auto"
        texts = _COMMENT.sub("", plain_numbers(block)).split("\n")
        for tag, group in _group(texts, self._next_line).items():
            self._has_graph_tags |= tag in _KNOWN or tag.startswith(("VERTEX", "EDGE"))
            self._add_rows(tag, *group)
        self._next_line += len(texts) - 1

    def _add_rows(self, tag: str, lines: list[int], texts: list[str]) -> None:
        path = self._path
        if tag in ROW_FORMATS:
            self._contents.tables.setdefault(tag, []).append(_parse(path, tag, lines, texts))
        elif tag in (FIX, EQUIV):
            for line, text in zip(lines, texts, strict=True):
                ids = [_parse_id(path, line, word) for word in text.split()]
                if not ids or (tag == EQUIV and len(ids) != 2):
                    raise row_error(path, line, f"{tag} needs {'ids' if tag == FIX else '2 ids'}")
                if tag == FIX:
                    self._contents.fixed.update(dict.fromkeys(ids, line))
            self._equivalences += len(lines) if tag == EQUIV else 0
        elif "" in texts and any(known.startswith(tag) for known in _KNOWN):
            raise row_error(path, lines[texts.index("")], f"the row is cut off at {tag!r}")
        else:
            name = tag[:30]
            is_named = name in self._skipped or len(self._skipped) < _TAGS_NAMED
            self._skipped[name if is_named else ""] += len(lines)
            self._first_skipped = self._first_skipped or lines[0]

    def _notes(self) -> list[str]:
        notes = []
        if self._skipped:
            counts = (f"{n} {repr(tag) if tag else 'others'}" for tag, n in self._skipped.items())
            notes.append(
                f"skipped rows with unknown tags, from line {self._first_skipped}: "
                + ", ".join(counts)
            )
        if self._equivalences:
            notes.append(
                f"skipped {self._equivalences} EQUIV rows, which are hints for TORO's node "
                "reduction and constrain nothing"
            )
        return notes


def read_rows(path: Path) -> Contents:
    return _Reader(path).read()
