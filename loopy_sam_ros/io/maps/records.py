"""The container of a map file: a header, then records that each carry a checksum.

docs/maps.md has the layout.
"""

from __future__ import annotations

import json
import math
import os
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from loopy_sam_ros.errors import InputError

MAGIC = b"LOOPYMAP"
VERSION = 5
MAX_BYTES = 8 << 30
_HEADER = struct.Struct("<8sI")
_FRAME = struct.Struct("<QI")  # the payload's length and checksum; a checksum of these follows
_WORD = struct.Struct("<I")
_TYPES = ("<i8", "<f8", "<i2")
FILE_HEADER = _HEADER.pack(MAGIC, VERSION)


def _type_of(table: Any) -> str:
    return "<f8" if table.dtype.kind == "f" else "<i2" if table.dtype == np.int16 else "<i8"


@dataclass
class Record:
    facts: dict[str, Any]
    tables: dict[str, Any]  # arrays by name

    def encode(self) -> list[bytes]:
        tables = {name: np.asarray(table) for name, table in self.tables.items()}
        types = {name: _type_of(table) for name, table in tables.items()}
        layout = [[name, types[name], table.shape] for name, table in tables.items()]
        text = json.dumps({"facts": self.facts, "tables": layout}).encode()
        parts = [_WORD.pack(len(text)), text]
        parts += [table.astype(types[name], copy=False).tobytes() for name, table in tables.items()]
        checksum = 0
        for part in parts:
            checksum = zlib.crc32(part, checksum)
        frame = _FRAME.pack(sum(map(len, parts)), checksum)
        return [frame, _WORD.pack(zlib.crc32(frame)), *parts]

    @classmethod
    def decode(cls, payload: bytes) -> Record:
        at = _WORD.size + _WORD.unpack_from(payload)[0]
        head, tables = json.loads(payload[_WORD.size : at]), {}
        for name, dtype, shape in head["tables"]:
            if dtype not in _TYPES:
                raise ValueError(dtype)
            tables[name] = np.frombuffer(payload, dtype, math.prod(shape), at).reshape(shape)
            at += tables[name].nbytes
        return cls(head["facts"], tables)


def damaged(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path}: the map is damaged ({cause}); restore a copy, or map again under another name"
    )


def read_payloads(path: Path) -> tuple[list[bytes], bool]:
    """Each whole record, and whether one after them was cut short, as by a power cut."""
    try:
        with path.open("rb") as file:
            size, header = os.fstat(file.fileno()).st_size, file.read(_HEADER.size)
            _check_header(path, header, size)
            payloads: list[bytes] = []
            while head := file.read(_FRAME.size + _WORD.size):
                frame, check = head[: _FRAME.size], head[_FRAME.size :]
                if check != _WORD.pack(zlib.crc32(frame)):
                    is_tail = len(check) < _WORD.size or not any(head + file.read())
                    break
                length, checksum = _FRAME.unpack(frame)
                is_tail = length >= size - file.tell()
                if length > size or zlib.crc32(payload := file.read(length)) != checksum:
                    break
                payloads.append(payload)
            else:
                is_tail = True
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the map ({error.strerror}); check the path"
        ) from None
    if not (payloads and is_tail):
        raise damaged(path, f"record {len(payloads) + 1} is cut off or fails its checksum")
    return payloads, bool(head)


def _check_header(path: Path, header: bytes, size: int) -> None:
    if len(header) < _HEADER.size or not header.startswith(MAGIC):
        raise InputError(f"{path}: not a Loopy SAM map; give a .loopy file")
    if (version := _HEADER.unpack(header)[1]) > VERSION:
        raise InputError(
            f"{path}: the map has format {version}, which is newer than this release's {VERSION}; "
            "upgrade loopy_sam_ros"
        )
    if size > MAX_BYTES:
        raise InputError(f"{path}: over the limit of {MAX_BYTES >> 30} GiB; map smaller areas")
