"""The Victoria Park drive (Guivant and Nebot, ACFR, University of Sydney), as readings."""

from __future__ import annotations

import heapq
import math
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import filterfalse
from pathlib import Path

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.io.text.decoding import (
    MAX_TABLE_BYTES,
    decode,
    is_finite_number,
    plain_numbers,
    read_text,
    too_large,
)
from loopy_sam_ros.readings import Fix, Odometry, Reading, Scan, Transform

# The dataset gives GPS in local metres and does not say where its origin is. This is a nominal one.
ORIGIN = (-33.8865, 151.1925)
_FIRST_FIX = (-67.64927094, -41.71421779)  # GPS.txt counts from here; east, north of the origin
_WHEELBASE = 2.83
_ENCODER_OFFSET = 0.76  # the speed is the rear left wheel's
_SENSOR_MOUNT = (3.78, 0.5, 0.0)
_BEAMS = 361
_NO_RETURN = 80.0
_RANGE_BITS = 0x1FFF  # the higher bits of a MATLAB range are reflectivity
_MATLAB_CLOCK_LEAD_MS = 20_967
_STEERING_GAIN, _STEERING_OFFSET = 1.0592, 0.00261  # the ASCII edition's calibration
_EXPECTED = "give the ASCII zip, its unpacked folder, or a folder with aa3_dr.mat and aa3_lsr2.mat"


@dataclass
class Recording:
    """Rows that start with a time in seconds on the ASCII edition's clock."""

    controls: Floats  # speed, steering
    scans: Floats  # 361 ranges in metres
    fixes: Floats  # east, north

    def readings(self) -> Iterator[Reading]:
        start = min(rows[0, 0] for rows in (self.controls, self.scans, self.fixes) if len(rows))
        for frame in ("laser", "gps"):
            yield Transform(start, "base_link", frame, _SENSOR_MOUNT, (0, 0, 0, 1), static=True)
        streams = (self._odometry(), self._scans(), self._fixes())
        yield from heapq.merge(*streams, key=lambda reading: reading.stamp)

    def _odometry(self) -> Iterator[Reading]:
        """The bicycle model, at the centre of the rear axle."""
        stamps, wheel_speed, steering = self.controls.T
        curvature = np.tan(steering) / _WHEELBASE
        speed = wheel_speed / (1 - curvature * _ENCODER_OFFSET)
        travel = speed * np.diff(stamps, prepend=stamps[0])
        turn = travel * curvature
        yaws = np.cumsum(turn)
        positions = np.cumsum(travel * np.exp(1j * (yaws - turn / 2)))
        rows = np.column_stack([stamps, positions.real, positions.imag, se2.wrap_all(yaws)])
        for stamp, x, y, yaw in rows.tolist():
            yield Odometry(stamp, x, y, yaw, "odom", "base_link")

    def _scans(self) -> Iterator[Reading]:
        increment = math.pi / (_BEAMS - 1)
        for row in self.scans:
            ranges = np.where(row[1:] < _NO_RETURN, row[1:], np.inf)
            yield Scan(row[0], ranges, -math.pi / 2, increment, 0.1, _NO_RETURN, frame="laser")

    def _fixes(self) -> Iterator[Reading]:
        frame = LocalFrame(*ORIGIN)
        for stamp, east, north in self.fixes.tolist():
            yield Fix(stamp, *frame.to_geodetic(east, north), altitude=math.nan, frame="gps")


def _checked(rows: Floats, source: object) -> Floats:
    if not len(rows) or not np.isfinite(rows).all() or np.diff(rows[:, 0], prepend=0).min() < 0:
        raise InputError(f"{source}: empty, out of order or not numbers; download it again")
    return rows


def _text_rows(text: str, width: int, source: str) -> Floats:
    """A line holds whole records: one in DRS.txt, and all of them in LASER.txt."""
    lines = [line.split() for line in plain_numbers(text).replace('"', "").split("\n")]
    try:
        numbers = np.array([word for words in lines for word in words], dtype=float)
    except ValueError:
        numbers = np.array([math.nan])
    is_sound = np.isfinite(numbers).all()
    for line, words in enumerate(lines, 1):
        if not is_sound and (word := next(filterfalse(is_finite_number, words), None)):
            raise InputError(
                f"{source}, line {line}: {word[:40]!r} is not a number; download it again"
            )
        if len(words) % width:
            raise InputError(
                f"{source}, line {line}: a record is short of its {width} numbers; "
                "download it again"
            )
    return _checked(numbers.reshape(-1, width), source)


def _matlab_rows(path: Path, clock: str, *names: str, width: int) -> Floats:
    from scipy.io import loadmat

    try:
        variables = loadmat(str(path))
        stamps = (variables[clock].ravel().astype(float) - _MATLAB_CLOCK_LEAD_MS) / 1000
        rows = np.column_stack([stamps, *(variables[n].reshape(len(stamps), -1) for n in names)])
        return _checked(rows.reshape(len(stamps), width), path)
    except InputError:
        raise
    except Exception as error:  # scipy raises many kinds for a damaged file
        wanted = ", ".join([clock, *names])
        raise InputError(f"{path}: cannot read {wanted} from it; download it again") from error


def _unzipped(archive: zipfile.ZipFile, name: str) -> str:
    size = archive.getinfo(name).file_size
    if size > MAX_TABLE_BYTES:
        raise too_large(f"{archive.filename}: {name}", MAX_TABLE_BYTES)
    with archive.open(name) as member:
        return decode(member.read(size + 1))


def _ascii_files(source: Path) -> dict[str, str]:
    """The ASCII edition's files in a zip or a folder, by lower-case name."""
    wanted = ("drs.txt", "laser.txt", "gps.txt")
    if source.is_dir():
        paths = [*source.glob("*/*"), *source.iterdir()]  # unzipping may add a level
        return {p.name.lower(): read_text(p) for p in paths if p.name.lower() in wanted}
    try:
        with zipfile.ZipFile(source) as archive:
            members = {Path(name).name.lower(): name for name in archive.namelist()}
            return {name: _unzipped(archive, members[name]) for name in wanted if name in members}
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(f"{source}: not a readable zip file; {_EXPECTED}") from error


def load(source: Path) -> Recording:
    """Either edition. Both give the same clock, steering calibration and GPS origin."""
    if not source.exists():
        raise InputError(f"{source}: no such file or folder; {_EXPECTED}")
    folder = source if source.is_dir() else source.parent
    matlab = {path.name.lower(): path for path in folder.iterdir()}
    texts = _ascii_files(folder if source.suffix.lower() in (".mat", ".txt") else source)
    has_matlab = {"aa3_dr.mat", "aa3_lsr2.mat"} <= matlab.keys()
    if source.is_dir() and not texts and not has_matlab:
        archives = [path for name, path in matlab.items() if name.endswith(".zip")]
        texts = _ascii_files(archives[0]) if len(archives) == 1 else {}

    if {"drs.txt", "laser.txt"} <= texts.keys():
        controls = _text_rows(texts["drs.txt"], 3, f"{source}: DRS.txt")
        scans = _text_rows(texts["laser.txt"], 1 + _BEAMS, f"{source}: LASER.txt")
    elif has_matlab:
        controls = _matlab_rows(matlab["aa3_dr.mat"], "time", "speed", "steering", width=3)
        controls[:, 2] = _STEERING_GAIN * controls[:, 2] + _STEERING_OFFSET
        scans = _matlab_rows(matlab["aa3_lsr2.mat"], "TLsr", "LASER", width=1 + _BEAMS)
        scans[:, 1:] = (scans[:, 1:].astype(np.uint16) & _RANGE_BITS) / 100
    else:
        is_matlab = not texts and any(name.startswith("aa3_") for name in matlab)
        needed = ("aa3_dr.mat", "aa3_lsr2.mat") if is_matlab else ("DRS.txt", "LASER.txt")
        missing = [name for name in needed if name.lower() not in (matlab if is_matlab else texts)]
        raise InputError(f"{source}: no {' or '.join(missing)}; {_EXPECTED}")

    fixes: Floats = np.empty((0, 3))
    if "aa3_gpsx.mat" in matlab:  # GPS.txt has only a fifth of these
        fixes = _matlab_rows(matlab["aa3_gpsx.mat"], "timeGps", "Lo_m", "La_m", width=3)
    elif "gps.txt" in texts:
        fixes = _text_rows(texts["gps.txt"], 3, f"{source}: GPS.txt")[:, [0, 2, 1]]
        fixes[:, 1:] += _FIRST_FIX
    return Recording(controls, scans, fixes)
