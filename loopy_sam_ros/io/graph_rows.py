"""The rows of a graph file. A new dialect is a new entry in ROW_FORMATS."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.graph import noise
from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.io.text import is_finite_number, plain_numbers, read_text


@dataclass(frozen=True)
class RowFormat:
    """A tag is followed by ids, `size` values, and for an edge the upper triangle of its noise."""

    variables: tuple[Variable, ...]  # what each id names
    size: int
    factor: Factor | None = None
    noise_size: int = 0
    whiten: Callable[[Floats], Floats] = noise.from_information

    @property
    def width(self) -> int:
        return len(self.variables) + self.size + self.noise_size * (self.noise_size + 1) // 2


_POSE, _POINT = Variable.POSE, Variable.POINT
ROW_FORMATS = {
    "VERTEX_SE2": RowFormat((_POSE,), 3),
    "VERTEX_XY": RowFormat((_POINT,), 2),
    "EDGE_SE2": RowFormat((_POSE, _POSE), 3, Factor.BETWEEN, 3),
    "EDGE_SE2_XY": RowFormat((_POSE, _POINT), 2, Factor.XY, 2),
    "ODOMETRY": RowFormat((_POSE, _POSE), 3, Factor.BETWEEN, 3, noise.from_covariance),
    "LANDMARK": RowFormat((_POSE, _POINT), 2, Factor.XY, 2, noise.from_covariance),
}
FIX = "FIX"


@dataclass
class Rows:
    """All rows of one tag."""

    format: RowFormat
    lines: Ints
    ids: Ints
    values: Floats
    whiteners: Floats


def _ids(words: list[str]) -> Ints:
    """Not by way of floats: GTSAM's keys need all 64 bits."""
    return np.array(list(map(int, words)), dtype=np.int64)


def _is_id(word: str) -> bool:
    try:
        _ids([word])
    except (ValueError, OverflowError):
        return False
    return True


def _fault(words: list[str], id_count: int) -> str | None:
    for word in words[:id_count]:
        if not _is_id(word):
            return f"id {word[:40]!r} is not a 64-bit whole number"
    bad = [word for word in words[id_count:] if not is_finite_number(word)]
    return f"{bad[0][:40]!r} is not a finite number" if bad else None


def _whiteners(path: Path, form: RowFormat, triangles: Floats, lines: list[int]) -> Floats:
    matrices = np.empty((len(lines), form.noise_size, form.noise_size))
    if form.factor is None:
        return matrices
    i, j = np.triu_indices(form.noise_size)
    matrices[:, i, j] = matrices[:, j, i] = triangles
    try:
        return form.whiten(matrices)
    except np.linalg.LinAlgError:
        eigenvalues = np.linalg.eigvalsh(matrices)
        bad = eigenvalues[:, 0] <= 1e-14 * abs(eigenvalues[:, -1])
        raise InputError(
            f"{path}, line {lines[bad.argmax()]}: the noise matrix is not positive definite; "
            "give its upper triangle, row by row"
        ) from None


def _parse(path: Path, form: RowFormat, lines: list[int], words: list[str]) -> Rows:
    """`words` holds every row's words after its tag, end to end."""
    count, width = len(form.variables), form.width
    try:
        ids = np.column_stack([_ids(words[column::width]) for column in range(count)])
        numbers = np.array([words[column::width] for column in range(count, width)], float).T
        if not np.isfinite(numbers).all():
            raise ValueError
    except (ValueError, OverflowError):
        faults = (_fault(words[at : at + width], count) for at in range(0, len(words), width))
        line, fault = next(pair for pair in zip(lines, faults, strict=True) if pair[1])
        raise InputError(f"{path}, line {line}: {fault}; correct or delete the line") from None
    whiteners = _whiteners(path, form, numbers[:, form.size :], lines)
    return Rows(form, np.array(lines), ids, numbers[:, : form.size].copy(), whiteners)


def _unknown_row(path: Path, line: int, tag: str, *, first: bool) -> InputError:
    known = ", ".join([*ROW_FORMATS, FIX])
    if first and not tag.startswith(("VERTEX", "EDGE")):
        return InputError(
            f"{path}, line {line}: {tag[:20]!r} starts no graph row; "
            f"give a bag, a CSV log's folder, or a file of {known} rows"
        )
    return InputError(f"{path}, line {line}: {tag[:40]!r} rows are not supported; use {known}")


def read_rows(path: Path) -> tuple[list[Rows], dict[int, int]]:
    """The rows by tag, and the line of each fixed id."""
    widths = {tag: form.width + 1 for tag, form in ROW_FORMATS.items()}
    lines: defaultdict[str, list[int]] = defaultdict(list)
    numbers: defaultdict[str, list[str]] = defaultdict(list)
    fixed: dict[int, int] = {}
    for line, text in enumerate(plain_numbers(read_text(path)).split("\n"), 1):
        words = text.partition("#")[0].split()
        if not words:
            continue
        tag = words[0].upper()
        if len(words) == widths.get(tag):
            lines[tag].append(line)
            numbers[tag] += words[1:]
        elif tag in widths:
            raise InputError(
                f"{path}, line {line}: {tag} needs {widths[tag] - 1} numbers and has "
                f"{len(words) - 1}; correct or delete the line"
            )
        elif tag != FIX:
            raise _unknown_row(path, line, tag, first=not lines)
        elif len(words) == 1 or _fault(words[1:], len(words)):
            raise InputError(f"{path}, line {line}: FIX needs ids; correct or delete the line")
        else:
            fixed.update(dict.fromkeys(map(int, words[1:]), line))
    return [_parse(path, ROW_FORMATS[tag], lines[tag], numbers[tag]) for tag in lines], fixed
