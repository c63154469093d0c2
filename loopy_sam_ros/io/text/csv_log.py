"""A CSV log: a folder with odometry.csv, and detections.csv or gps.csv or both."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io.text.table import Table, read_table
from loopy_sam_ros.readings import MAX_DETECTIONS, Detections, Fix, Odometry, Reading

_TIME = {"time": "seconds"}
_FULL_TURN = math.tau + 0.01  # with room for rounding
_LATEST_STAMP = 1e11  # Unix milliseconds passed this in 1973; seconds will not for 3000 years
_FILES = ("odometry.csv", "detections.csv", "gps.csv")


def log_files(path: Path) -> dict[str, Path]:
    """The files of the log that `path` is, or is part of, by lower-case name."""
    if not path.is_dir() and path.name.lower() not in _FILES:
        return {}
    entries = sorted((path if path.is_dir() else path.parent).iterdir())
    return {entry.name.lower(): entry for entry in entries if entry.name.lower() in _FILES}


def _stamps(table: Table) -> Floats:
    stamps = table.numbers("time")
    table.require(abs(stamps) < _LATEST_STAMP, "time", "use seconds, not a smaller unit")
    return stamps


def read_odometry(path: Path) -> list[Odometry]:
    columns = _TIME | {"x": "metres", "y": "metres", "yaw": "radians"}
    table = read_table(path, columns, {})
    if not table.lines:
        raise InputError(f"{path}: no rows below the header; a log needs odometry")
    rows = np.column_stack([_stamps(table), *map(table.numbers, ("x", "y", "yaw"))])
    return [Odometry(*row) for row in rows.tolist()]


def read_detections(path: Path) -> list[Detections]:
    """Rows that share a stamp are one reading."""
    required = _TIME | {"range": "metres", "bearing": "radians"}
    table = read_table(path, required, {"id": "", "diameter": "metres"})
    stamps, ranges, bearings = _stamps(table), table.numbers("range"), table.numbers("bearing")
    table.require(ranges >= 0, "range", "a range cannot be negative")
    table.require(abs(bearings) <= _FULL_TURN, "bearing", "that is over a full turn; use radians")
    points = np.column_stack([ranges * np.cos(bearings), ranges * np.sin(bearings)])
    ids = table.ids("id") if "id" in table else None
    diameters = None
    if "diameter" in table:
        diameters = table.numbers("diameter", may_be_blank=True)
        table.require(~(diameters < 0), "diameter", "leave it blank if it is unknown")

    order: Ints | slice = slice(None)  # a slice copies nothing
    if (np.diff(stamps) < 0).any():
        order = np.argsort(stamps, kind="stable")
    stamps, points = stamps[order], points[order]
    ids = None if ids is None else ids[order]
    diameters = None if diameters is None else diameters[order]
    bounds = np.flatnonzero(np.diff(stamps, prepend=-np.inf, append=np.inf)) if len(stamps) else ()
    groups = list(itertools.starmap(slice, itertools.pairwise(bounds)))
    for rows in groups:
        if rows.stop - rows.start > MAX_DETECTIONS:
            problem = f"over {MAX_DETECTIONS} rows share it; check that times are not rounded"
            raise table.error(np.arange(len(stamps))[order][rows.start], "time", problem)
    return [
        Detections(
            float(stamps[rows.start]),
            points[rows],
            None if ids is None else ids[rows],
            None if diameters is None else diameters[rows],
        )
        for rows in groups
    ]


def read_fixes(path: Path) -> list[Fix]:
    """A row without a position means that the receiver had no fix."""
    required = _TIME | {"latitude": "degrees", "longitude": "degrees"}
    table = read_table(path, required, {"sigma": "metres"})
    latitudes = table.numbers("latitude", may_be_blank=True)
    longitudes = table.numbers("longitude", may_be_blank=True)
    table.require(~(abs(latitudes) > 90), "latitude", "use degrees from -90 to 90")
    table.require(~(abs(longitudes) > 360), "longitude", "use degrees from -180 to 180")
    sigmas = np.full(len(latitudes), np.nan)
    if "sigma" in table:
        sigmas = table.numbers("sigma", may_be_blank=True)
        table.require(~(sigmas < 0), "sigma", "leave it blank if it is unknown")
    rows = np.column_stack([_stamps(table), latitudes, longitudes, sigmas])
    return [
        Fix(
            stamp,
            latitude,
            longitude,
            altitude=math.nan,
            covariance=np.diag([sigma * sigma] * 2) if sigma > 0 else None,
            has_fix=math.isfinite(latitude + longitude),
        )
        for stamp, latitude, longitude, sigma in rows.tolist()
    ]


class CsvLog:
    """A whole log, checked on construction."""

    def __init__(self, path: Path, *, gps: bool = True) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.dropped: Counter[str] = Counter()
        self.progress = 0.0
        files = log_files(path)
        if "odometry.csv" not in files or len(files) < 2:
            missing = "detections.csv" if "odometry.csv" in files else "odometry.csv"
            raise InputError(
                f"{path}: no {missing}; a log needs odometry.csv, and detections.csv or gps.csv"
            )
        odometry = read_odometry(files["odometry.csv"])
        detections = read_detections(files["detections.csv"]) if "detections.csv" in files else []
        fixes = read_fixes(files["gps.csv"]) if gps and "gps.csv" in files else []
        stamps = [reading.stamp for reading in odometry]
        times = [fix.stamp for fix in fixes]
        if fixes and (min(times) > max(stamps) or max(times) < min(stamps)):
            self.notes.append(
                "gps.csv has no time within those of odometry.csv; put both on one clock"
            )
            self.warnings.append(f"GPS is ignored: {self.notes[-1]}")
        if not detections:
            sources = "odometry and GPS" if fixes else "odometry alone"
            self.notes.append(f"the log has no detections, so the path is {sources}")
        elif detections[0].stamp > max(stamps) or detections[-1].stamp < min(stamps):
            raise InputError(
                f"{files['detections.csv']}: its times are all outside those of odometry.csv; "
                "put both on one clock"
            )
        self._readings: list[Reading] = [*odometry, *fixes, *detections]
        # The sort is stable, so a reading follows the odometry of its stamp.
        self._readings.sort(key=lambda reading: reading.stamp)

    def readings(self) -> Iterator[Reading]:
        for count, reading in enumerate(self._readings, 1):
            self.progress = count / len(self._readings)
            yield reading
