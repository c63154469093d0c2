"""Numeric CSV tables, as people and spreadsheets save them. What is ambiguous is refused."""

from __future__ import annotations

import csv
import io
import itertools
import re
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from loopy_sam_ros.arrays import Flags, Floats, Ints
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io.text.decoding import BLOCK_BYTES, MAX_TABLE_BYTES, plain_numbers, read_text

_SEPARATORS = ",;\t| "
_HEADER_WITHIN_LINES = 100
_HEADING = re.compile(r"[#%\s'\"]*(.*?)[\s'\"]*(?:[(\[](.*)[)\]])?[\s'\":*]*", re.DOTALL)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_COMMENT = re.compile(r"#(?!#+[,;\t|]|N/A|[A-Z/0]+[!?])")  # not a spreadsheet's #DIV/0! or ####
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_UNITS = {
    "seconds": {"s", "sec", "secs", "second", "seconds"},
    "metres": {"m", "meter", "meters", "metre", "metres"},
    "radians": {"rad", "radian", "radians"},
    "degrees": {"°", "deg", "degree", "degrees"},
}


@dataclass
class Table:
    """The cells of the wanted columns, and the line that each row is on."""

    path: Path
    cells: dict[str, list[str]]
    lines: Sequence[int]

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def cell(self, row: int, column: str) -> str:
        return self.cells[column][row]

    def error(self, row: int, column: str, problem: str) -> InputError:
        cell = self.cell(row, column)[:40]
        return InputError(f"{self.path}, line {self.lines[row]}: {column} is {cell!r}; {problem}")

    def require(self, good: Flags, column: str, problem: str) -> None:
        if not good.all():
            raise self.error(int(good.argmin()), column, problem)

    def numbers(self, column: str, *, may_be_blank: bool = False) -> Floats:
        """A column of finite numbers, with NaN for blanks where they are allowed."""
        try:
            values: Floats = np.array(self.cells[column], dtype=float)
        except ValueError:
            values = np.array([self._number(row, column) for row in range(len(self.lines))])
        good = ~np.isinf(values) if may_be_blank else np.isfinite(values)
        self.require(good, column, "write a finite number or delete the row")
        return values

    def _number(self, row: int, column: str) -> float:
        cell = self.cells[column][row].strip().lstrip("'")
        try:
            return np.nan if cell.lower() in _MISSING else float(cell)
        except ValueError:
            raise self.error(row, column, "write a plain number, such as 1234.5") from None

    def ids(self, column: str) -> Ints:
        """Whole numbers, with -1 for blanks. A spreadsheet's 1.0 is 1."""
        values = np.nan_to_num(self.numbers(column, may_be_blank=True), nan=-1.0)
        exact = (values == values.round()) & (abs(values) < 2.0**53)
        self.require(exact, column, "write a whole number of at most 15 digits")
        return values.astype(np.int64)

    def resolve_decimal_commas(self) -> None:
        """A comma marks decimals if its column proves it, or a file without points does."""
        texts = {column: "".join(cells) for column, cells in self.cells.items()}
        pointed = {column for column, text in texts.items() if "." in text}
        with_comma = {
            column: [row for row, cell in enumerate(cells) if "," in cell]
            for column, cells in self.cells.items()
            if "," in texts[column]
        }
        proven = {
            column
            for column, rows in with_comma.items()
            if not all(_MAYBE_THOUSANDS.fullmatch(self.cells[column][row].strip()) for row in rows)
        }
        for column, rows in with_comma.items():
            if not (column in proven - pointed or (proven and not pointed)):
                problem = "its comma may mark decimals or thousands; write it like 1234.5"
                raise self.error(rows[0], column, problem)
            self.cells[column] = [cell.replace(",", ".") for cell in self.cells[column]]


class _PlainTable(Table):
    """A header and lines of finite numbers, which are never held as text."""

    def __init__(self, path: Path, positions: dict[str, int], rows: Floats) -> None:
        super().__init__(path, {name: [] for name in positions}, range(2, len(rows) + 2))
        self._positions, self._rows = positions, rows

    def cell(self, row: int, column: str) -> str:
        with self.path.open(encoding="ascii") as file:
            line = next(itertools.islice(file, row + 1, None))
        return line.rstrip().split(",")[self._positions[column]]

    def numbers(self, column: str, *, may_be_blank: bool = False) -> Floats:  # noqa: ARG002
        return self._rows[:, self._positions[column]]


def _read_plain(path: Path, required: Collection[str], optional: Collection[str]) -> Table | None:
    """What programs write, ten times as fast and in a tenth of the memory. None for all else."""
    try:
        if not path.is_file() or path.stat().st_size > MAX_TABLE_BYTES:
            return None
        with path.open("rb") as file:
            names = file.readline(1000).decode("ascii").rstrip("\r\n").split(",")
            positions = {
                name: at for at, name in enumerate(names) if name in (*required, *optional)
            }
            if len(positions) < len(names) or not positions.keys() >= {*required}:
                return None
            count = sum(block.count(b"\n") for block in iter(lambda: file.read(BLOCK_BYTES), b""))
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # numpy only warns of an empty file
            rows = np.loadtxt(
                path, delimiter=",", comments=None, skiprows=1, ndmin=2, encoding="ascii"
            )
    except (OSError, ValueError, Warning):
        return None
    is_plain = rows.shape == (count, len(names)) and np.isfinite(rows).all()
    return _PlainTable(path, positions, rows) if is_plain else None


def _rows(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Line number and cells of each row."""
    if separator == " ":
        yield from enumerate(map(str.split, text.split("\n")), 1)
        return
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=False)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}; look for an unclosed quote") from None


def _heading(cell: str) -> tuple[str, str]:
    """`Range (m)` is ("range", "m")."""
    match = _HEADING.fullmatch(cell[:200].lower())
    assert match is not None
    return match[1], (match[2] or "").strip()


def _find_header(path: Path, lines: list[str], required: Collection[str]) -> tuple[int, str]:
    """The header's index among the lines, and its separator."""
    best: set[str] = set()
    for index, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        for separator in _SEPARATORS:
            found = {_heading(cell)[0] for cell in line[:10_000].split(separator)} & set(required)
            if len(found) == len(required):
                return index, separator
            best = max(best, found, key=len)
    missing = ", ".join(name for name in required if name not in best)
    raise InputError(f"{path}: no column {missing}; start with the header {','.join(required)}")


def _positions(header: list[str], units: Mapping[str, str], where: str) -> dict[str, int]:
    positions: dict[str, int] = {}
    for position, (name, unit) in enumerate(map(_heading, header)):
        if name not in units:
            continue
        if name in positions:
            raise InputError(f"{where}: two columns are named {name}; remove one")
        if unit and units[name] and unit not in _UNITS[units[name]]:
            raise InputError(f"{where}: {name} is in {unit!r}; convert it to {units[name]}")
        positions[name] = position
    return positions


def read_table(path: Path, required: Mapping[str, str], optional: Mapping[str, str]) -> Table:
    """Read the columns given as name: unit. Other columns are ignored."""
    if (plain := _read_plain(path, required, optional)) is not None:
        return plain
    lines = plain_numbers(read_text(path)).split("\n")
    start, separator = _find_header(path, lines, required)
    lines[start] = lines[start].lstrip("#% ")
    # Blanking what is skipped keeps the line numbers.
    kept = ("" if i < start or _COMMENT.match(line) else line for i, line in enumerate(lines))
    rows = (row for row in _rows(path, "\n".join(kept), separator) if "".join(row[1]).strip())
    line, header = next(rows)
    positions = _positions(header, {**required, **optional}, f"{path}, line {line}")
    if not positions.keys() >= required.keys():
        raise InputError(f"{path}, line {line}: write the header as {','.join(required)}")
    width = max(position for position, cell in enumerate(header) if cell.strip()) + 1
    least = max(positions[name] for name in required) + 1

    numbers: list[int] = []
    table = Table(path, {name: [] for name in positions}, numbers)
    for line, cells in rows:
        if cells == header:  # files joined end to end
            continue
        # Writers may leave off trailing blanks, but a short, unfinished last line was cut off.
        short = len(cells) < (width if line == len(lines) else least)
        if short or "".join(cells[max(width, len(header)) :]).strip():
            raise InputError(
                f"{path}, line {line}: {len(cells)} fields where the header has {width}; "
                "complete or delete the line, and check its separators"
            )
        numbers.append(line)
        for name, position in positions.items():
            table.cells[name].append(cells[position] if position < len(cells) else "")
    table.resolve_decimal_commas()
    return table
