"""One cloud file as columns by name. A fault is a ValueError or an InputError with its cause."""

from __future__ import annotations

import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.frontend.sensors.kinds.points import refuse_too_many
from loopy_sam_ros.io.clouds import lzf
from loopy_sam_ros.readings import MAX_POINTS

Columns = dict[str, Any]

MAX_BYTES, MAX_HEADER_BYTES = 128 << 20, 1 << 16
_PLY_TYPES = {
    **dict(zip(("char", "uchar", "short", "ushort"), ("i1", "u1", "i2", "u2"), strict=True)),
    **dict(zip(("int", "uint", "float", "double"), ("i4", "u4", "f4", "f8"), strict=True)),
}
_PLY_ORDERS: dict[str, Any] = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}


def _header(content: bytes, last: str) -> tuple[list[list[str]], bytes]:
    """The words of each line up to the one that starts with `last`, and the rest of the file."""
    lines, at = [], 0
    while (end := content.find(b"\n", at, MAX_HEADER_BYTES)) >= 0:
        words, at = content[at:end].decode("utf-8-sig", "replace").lower().split(), end + 1
        lines += [words] if words else []
        if words[:1] == [last]:
            return lines, content[at:]
    raise ValueError(f"its header has no {last} line")


def _count(word: str) -> int:
    if not word.isdecimal():
        raise ValueError(f"{word[:20]!r} in its header is no count")
    return int(word)


def _table(
    body: bytes, names: list[str], types: list[Any], count: int, *, is_text: bool
) -> Columns:
    """A field of several numbers gives its first."""
    layout = np.dtype([(f"f{rank}", each) for rank, each in enumerate(types)])
    if is_text:
        starts = np.cumsum(
            [0, *(np.prod(layout[name].shape, dtype=int) for name in layout.names or ())]
        )
        size = count * int(starts[-1])
        words = body.split(maxsplit=size)[:size] if size <= len(body) else []
        if len(words) < size:
            raise ValueError("it is cut off")
        numbers = np.array(words, float).reshape(count, starts[-1])
        return {name: numbers[:, start] for name, start in zip(names, starts, strict=False)}
    if len(body) < count * layout.itemsize:
        raise ValueError("it is cut off")
    rows = np.frombuffer(body, layout, count)
    fields = (rows[f"f{rank}"] for rank in range(len(names)))
    return {n: f if f.ndim == 1 else f[:, 0] for n, f in zip(names, fields, strict=True)}


def _read_pcd(path: Path) -> Columns:
    lines, body = _header(path.read_bytes(), "data")
    head = {words[0]: words[1:] for words in lines}
    names, counts = head["fields"], head.get("count", ["1"] * len(head["fields"]))
    width, height = (_count(head.get(side, ["1"])[0]) for side in ("width", "height"))
    refuse_too_many(count := _count(head["points"][0]) if "points" in head else width * height)
    types = []
    for code, size, each in zip(head["type"], head["size"], map(_count, counts), strict=True):
        if code not in ("i", "u", "f") or not 0 < each < 1000 or len(counts) != len(names):
            raise ValueError("its header's TYPE or COUNT is wrong")
        types.append(np.dtype((f"<{code}{_count(size)}", (each,))))
    if head["data"] != ["binary_compressed"]:
        return _table(body, names, types, count, is_text=head["data"] == ["ascii"])
    packed, size = struct.unpack_from("<II", body)
    if size != count * sum(each.itemsize for each in types) or size > MAX_BYTES:
        raise ValueError("its size does not match its header")
    data, columns, at = lzf.unpack(body[8 : 8 + packed], size), {}, 0
    for name, kind in zip(names, types, strict=True):  # one field after another
        columns[name], at = np.frombuffer(data, kind, count, at)[:, 0], at + count * kind.itemsize
    return columns


def _read_ply(path: Path) -> Columns:
    lines, body = _header(path.read_bytes(), "end_header")
    starts = [row for row, words in enumerate(lines) if words[0] in ("element", "end_header")]
    if lines[0] != ["ply"] or lines[starts[0]][1:2] != ["vertex"]:
        raise ValueError("it does not start with PLY's vertices")
    order = _PLY_ORDERS[{words[0]: words[1:] for words in lines}["format"][0]]
    refuse_too_many(count := _count(lines[starts[0]][2]))
    fields = [words for words in lines[starts[0] : starts[1]] if words[0] == "property"]
    types = [np.dtype(_PLY_TYPES.get(words[1], words[1])).newbyteorder(order) for words in fields]
    if any(each.kind not in "iuf" or each.shape for each in types):
        raise ValueError("a property is no number")
    names = [words[2].removeprefix("scalar_") for words in fields]
    return _table(body, names, types, count, is_text=order == "=")


def _read_kitti(path: Path) -> Columns:
    count, rest = divmod(path.stat().st_size, 16)
    refuse_too_many(count)
    if rest:
        raise ValueError("it is not whole rows of four floats, as KITTI's are")
    return dict(zip("xyz", np.fromfile(path, "<f4").reshape(-1, 4).T, strict=False))


def _check_las_counts(path: Path) -> None:
    """laspy and lazrs believe them, and would take hours or all memory."""
    content = path.read_bytes()
    start, records, form = struct.unpack_from("<IIB", content, 96)
    if start > len(content) or records * 54 > start:
        raise ValueError("its header does not fit its size")
    if form >= 128:  # compressed
        (table,) = struct.unpack_from("<q", content, start)
        table = struct.unpack("<q", content[-8:])[0] if table == -1 else table
        if (
            not start < table < len(content)
            or struct.unpack_from("<I", content, table + 4)[0] > table
        ):
            raise ValueError("its table of chunks is damaged")
        (size,) = struct.unpack_from("<i", content, content.index(b"laszip encoded") + 64)
        if not -1 <= size <= 10 * MAX_POINTS:
            raise ValueError("its chunks are too large")


def _read_las(path: Path) -> Columns:
    import laspy

    _check_las_counts(path)
    with laspy.open(path, read_evlrs=False) as file:
        refuse_too_many(count := file.header.point_count)
        if count * file.header.point_format.size > MAX_BYTES:
            raise ValueError("its points are too large")
        points = file.read_points(count)
    if len(points) != count:
        raise ValueError("it is cut off")
    names = {*"xyz", *({"gps_time"} & set(points.point_format.dimension_names))}
    return {name: np.asarray(points[name]) for name in names}


READERS: dict[str, Callable[[Path], Columns]] = {
    ".bin": _read_kitti,
    ".las": _read_las,
    ".laz": _read_las,
    ".pcd": _read_pcd,
    ".ply": _read_ply,
}


def read_columns(path: Path) -> Columns:
    """Raises InputError, which does not name the file."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"it is over the limit of {MAX_BYTES >> 20} MiB; thin it out")
        return READERS[path.suffix.lower()](path)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{error.strerror or error}; check the file") from None
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # noqa: BLE001 (a panic in lazrs is no Exception)
        cause = str(error)[:80] if isinstance(error, ValueError) else "it is damaged"
        kind = path.suffix[1:].upper()
        raise InputError(f"not a valid {kind} file, as {cause}; export it again") from None
