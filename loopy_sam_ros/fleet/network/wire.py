"""Messages to bytes and back. Whatever comes in is checked; docs/fleet.md has the layout."""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.fleet.network.messages import (
    FREE,
    LONGEST_PATH,
    MOST_GROUPS,
    MOST_KEYS,
    ON_EARTH,
    PAGE_TREES,
    PINNED,
    Beacon,
    Belief,
    Datum,
    Frame,
    Message,
    Page,
)

MAGIC, VERSION, MOST_BYTES, MOST_NAME_BYTES = b"LSAM", 1, 16_384, 64
FARTHEST_M, LATEST_S = 1e7, 1e12
_HEAD, _CHECKSUM = struct.Struct("<4sBBQI"), struct.Struct("<I")
_KINDS = Beacon, Page, Belief


class RefusedError(ValueError):
    """Its text is the reason that the message is counted under."""


def _require(is_sound: Any) -> None:
    if not np.all(is_sound):
        raise RefusedError("fleet_malformed")


def _run(numbers: Any, kind: str) -> bytes:
    """A count, and then so many numbers."""
    array = np.asarray(numbers, f"<{kind}")
    return struct.pack("<H", array.size) + array.tobytes()


class _Reader:
    def __init__(self, data: bytes, at: int) -> None:
        self._data, self.at = data, at

    def run(self, kind: str, least: int, most: int | None = None) -> Any:
        count, start = struct.unpack_from("<H", self._data, self.at)[0], self.at + 2
        _require(least <= count <= (least if most is None else most))
        numbers = np.frombuffer(self._data, f"<{kind}", count, start)
        self.at = start + numbers.nbytes
        return numbers

    def floats(self, kind: str, count: int, limit: float, *, may_be_nan: bool = False) -> Floats:
        with np.errstate(invalid="ignore"):  # a signalling NaN
            numbers = self.run(kind, count).astype(float)
            _require((abs(numbers) < limit) | (np.isnan(numbers) & may_be_nan))
        return np.asarray(numbers)

    def covariances(self, count: int, size: int) -> Floats:
        blocks = self.floats("f8", count * size * size, FARTHEST_M**2).reshape(count, size, size)
        blocks = (blocks + blocks.transpose(0, 2, 1)) / 2
        _require(np.linalg.eigvalsh(blocks) >= -1e-9 * abs(blocks).max(initial=1.0))
        return blocks

    def datum(self) -> Datum:
        latitude, longitude, altitude = self.floats("f8", 3, 1e5, may_be_nan=True).tolist()
        _require(math.isnan(latitude) or (abs(latitude) <= 90 and abs(longitude) <= 360))
        return latitude, longitude, altitude

    def frame(self) -> Frame:
        firmness, founder, saved = self.run("u8", 3).tolist()
        born, datum = float(self.floats("f8", 1, LATEST_S)[0]), self.datum()
        _require(firmness in (PINNED, FREE if math.isnan(datum[0]) else ON_EARTH))
        return Frame(firmness, born, founder, datum, saved)

    def beacon(self) -> Beacon:
        frame, (start, end) = self.frame(), self.floats("f8", 2, LATEST_S).tolist()
        mark = int(self.run("u4", 1)[0])
        pose = self.floats("f8", 4, FARTHEST_M, may_be_nan=True)
        _require(np.isnan(pose).sum() in (0, 4))
        covariance, bounds = self.covariances(1, 2)[0], self.floats("f4", 4, FARTHEST_M)
        others = (
            tuple(bounds.tolist()),
            self.datum(),
            tuple(self.run("u8", 0, MOST_GROUPS).tolist()),
        )
        return Beacon(frame, (start, end), mark, tuple(pose.tolist()), covariance, *others)

    def page(self) -> Page:
        number, slots = int(self.run("u4", 1)[0]), self.run("u1", 0, PAGE_TREES).astype(int)
        _require(np.diff(slots, prepend=-1, append=PAGE_TREES) > 0)
        labels, corner = self.run("i8", 0, len(slots)), self.floats("f8", 2, FARTHEST_M)
        _require(len(labels) in (0, len(slots)))
        offsets = self.floats("f4", 2 * len(slots), FARTHEST_M).reshape(-1, 2)
        labels = labels if len(labels) else np.full(len(slots), -1)
        return Page(number, number * PAGE_TREES + slots, labels, corner + offsets)

    def belief(self) -> Belief:
        serials = self.run("u4", 1, MOST_KEYS).astype(int)
        count, size = len(serials), 2 * len(serials)
        means, root = self.floats("f8", size, FARTHEST_M).reshape(-1, 2), np.zeros((size, size))
        root[np.tril_indices(size)] = self.floats("f4", count * (size + 1), FARTHEST_M)
        datum, groups, aliases = self.datum(), self.run("u1", count), self.run("u4", count)
        sessions, frame = tuple(self.run("u8", 1, MOST_GROUPS).tolist()), self.frame()
        path = tuple(self.run("u8", 0, LONGEST_PATH).tolist())
        places = self.floats("f8", 3 * count, FARTHEST_M, may_be_nan=True).reshape(-1, 3)
        _require(np.isfinite(places[:, :2]).all() and (groups < len(sessions)).all())
        _require(len(set(serials.tolist())) == count)
        keys = serials, means, root, datum, groups.astype(int), aliases.astype(int), sessions
        return Belief(*keys, frame, path, places, self.covariances(len(sessions), 3))


def _frame(frame: Frame) -> Sequence[tuple[Any, str]]:
    marks = frame.firmness, frame.founder, frame.saved
    return (marks, "u8"), (frame.born, "f8"), (frame.datum, "f8")


def _runs(content: Beacon | Page | Belief) -> Sequence[tuple[Any, str]]:
    if isinstance(content, Beacon):
        drive = (content.span, "f8"), (content.mark, "u4")
        place = (content.pose, "f8"), (content.covariance, "f8")
        others = (content.bounds, "f4"), (content.own_datum, "f8"), (content.neighbours, "u8")
        return *_frame(content.frame), *drive, *place, *others
    if isinstance(content, Page):
        corner = content.positions[:1].sum(axis=0)
        return (
            (content.number, "u4"),
            (content.serials % PAGE_TREES, "u1"),
            (content.labels if (content.labels >= 0).any() else (), "i8"),
            (corner, "f8"),
            (content.positions - corner, "f4"),
        )
    return (
        (content.serials, "u4"),
        (content.means, "f8"),
        (content.root[np.tril_indices(len(content.root))], "f4"),
        (content.datum, "f8"),
        (content.groups, "u1"),
        (content.aliases, "u4"),
        (content.sessions, "u8"),
        *_frame(content.frame),
        (content.path, "u8"),
        (content.places, "f8"),
        (content.doubts, "f8"),
    )


def encode(message: Message) -> bytes:
    kind = _KINDS.index(type(message.content))
    data = _HEAD.pack(MAGIC, VERSION, kind, message.session, message.sequence)
    runs = (list(message.name.encode()), "u1"), *_runs(message.content)
    data += b"".join(_run(*each) for each in runs)
    return data + _CHECKSUM.pack(zlib.crc32(data))


def session_of(data: bytes) -> int:
    """The checks that cost next to nothing, however long the message is."""
    if len(data) > MOST_BYTES:
        raise RefusedError("fleet_too_large")
    _require(len(data) > _HEAD.size + _CHECKSUM.size and data.startswith(MAGIC))
    if data[len(MAGIC)] != VERSION:
        raise RefusedError("fleet_other_version")
    _require(data.endswith(_CHECKSUM.pack(zlib.crc32(data[: -_CHECKSUM.size]))))
    return int(_HEAD.unpack_from(data)[3])


def digest(data: bytes) -> int:
    """The same for messages that say the same."""
    return zlib.crc32(data[_HEAD.size : -_CHECKSUM.size])


def decode(data: bytes) -> Message:
    session, reader = session_of(data), _Reader(data, _HEAD.size)
    _, _, kind, _, sequence = _HEAD.unpack_from(data)
    try:
        name = reader.run("u1", 1, MOST_NAME_BYTES).tobytes().decode()
        content = (reader.beacon, reader.page, reader.belief)[kind]()
    except (ValueError, IndexError, struct.error):
        raise RefusedError("fleet_malformed") from None
    _require(name.isprintable() and reader.at == len(data) - _CHECKSUM.size)
    return Message(name, session, sequence, content)
