"""What only a merge writes: each map's own path, and the changes."""

from __future__ import annotations

import csv
import math
import re
from pathlib import Path
from typing import Any

from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.io.reports import geojson
from loopy_sam_ros.io.reports.results import MergeStory
from loopy_sam_ros.io.text.tum import write_tum

_COLUMNS = "change", "id", "x", "y", "before", "after", "diameter_before", "diameter_after"


def earlier_files(directory: Path) -> list[str]:
    """Those that a merge has left there. They are outdated by any new results."""
    if not (directory / "changes.csv").is_file():
        return []
    pattern = re.compile(r"changes\.(csv|geojson)|trajectory-\d+\.tum")
    return [path.name for path in directory.iterdir() if pattern.fullmatch(path.name)]


def write_merge(directory: Path, story: MergeStory, datum: LocalFrame | None) -> None:
    for number, (stamps, poses) in story.paths.items():
        write_tum(directory / f"trajectory-{number + 1}.tum", stamps.tolist(), poses)
    rows: list[dict[str, Any]] = []
    for each in story.changes:
        lengths = each.x, each.y, each.diameter_before, each.diameter_after
        x, y, *diameters = (None if math.isnan(length) else round(length, 4) for length in lengths)
        values = each.kind, each.id, x, y, each.before + 1, each.after + 1, *diameters
        rows.append(dict(zip(_COLUMNS, values, strict=True)))
    if datum:
        geojson.write_changes(directory / "changes.geojson", rows, datum)
        for row in rows:
            row["latitude"], row["longitude"] = (
                f"{each:.8f}" for each in datum.to_geodetic(row["x"], row["y"])
            )
    with (directory / "changes.csv").open("w", encoding="utf-8", newline="") as file:
        names = _COLUMNS + ("latitude", "longitude") * bool(datum)
        table = csv.DictWriter(file, names, lineterminator="\n")
        table.writeheader()
        table.writerows(rows)
