"""The landmarks and the track on the Earth, as RFC 7946 GeoJSON."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.estimates import Landmarks
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.geometry.se2 import wrap_all

DEGREE_DECIMALS = 8  # a millimetre
# A point is kept after this much travel, in which a radian of turning counts as so much.
TRACK_SPACING_M, RADIAN_M = 2.0, 15.0
MAX_TRACK_POINTS = 50_000

Position = list[float]  # longitude, then latitude


def _positions(datum: LocalFrame, points: Floats) -> list[Position]:
    places = (datum.to_geodetic(east, north) for east, north in points.tolist())
    return [[round(degrees, DEGREE_DECIMALS) for degrees in reversed(place)] for place in places]


def _known(metres: float) -> float | None:
    """JSON has no NaN."""
    return round(metres, 4) if math.isfinite(metres) else None


def _feature(kind: str, coordinates: object, **properties: object) -> dict[str, Any]:
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _write(path: Path, features: Iterable[dict[str, Any]]) -> None:
    lines = ",\n".join(json.dumps(feature, allow_nan=False) for feature in features)
    path.write_text(f'{{"type": "FeatureCollection", "features": [\n{lines}\n]}}\n', "utf-8")


def write_landmarks(
    path: Path, landmarks: Landmarks, datum: LocalFrame, altitude: float | None = None
) -> None:
    """One point each. `sigma` is the standard deviation in the least certain direction."""
    (xx, xy), (_, yy) = landmarks.covariances.transpose(1, 2, 0)
    sigmas = np.sqrt(((xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)).clip(0))
    columns = (landmarks.ids, landmarks.diameters, landmarks.sightings, sigmas)
    rows = zip(_positions(datum, landmarks.positions), *(c.tolist() for c in columns), strict=True)
    features = [
        _feature("Point", at, id=key, diameter=_known(width), sightings=count, sigma=_known(sigma))
        for at, key, width, count, sigma in rows
    ]
    if landmarks.heights is not None and landmarks.diameter_sigmas is not None:
        for feature, z, sigma in zip(
            features, landmarks.heights, landmarks.diameter_sigmas, strict=True
        ):
            height = _known(float(z) + (altitude or 0.0))
            feature["properties"] |= {"height": height, "diameter_sigma": _known(float(sigma))}
            feature["geometry"]["coordinates"] += [height] * (altitude is not None)
    _write(path, features)


def write_changes(path: Path, rows: Sequence[dict[str, Any]], datum: LocalFrame) -> None:
    """From the rows of changes.csv."""
    places = _positions(datum, np.reshape([(row["x"], row["y"]) for row in rows], (-1, 2)))
    others = [{name: row[name] for name in row if name not in ("x", "y")} for row in rows]
    _write(path, [_feature("Point", at, **row) for at, row in zip(places, others, strict=True)])


def _cut_at_antimeridian(positions: Sequence[Position]) -> list[list[Position]]:
    """A viewer would draw a step from 180° to -180° right round the world."""
    parts = [[positions[0]]]
    for longitude, latitude in positions[1:]:
        last_longitude, last_latitude = parts[-1][-1]
        if abs(longitude - last_longitude) > 180:
            edge = math.copysign(180.0, last_longitude)
            width = longitude + 2 * edge - last_longitude
            share = (edge - last_longitude) / width if width else 0.0
            crossing = round(last_latitude + share * (latitude - last_latitude), DEGREE_DECIMALS)
            parts[-1].append([edge, crossing])
            parts.append([[-edge, crossing]])
        parts[-1].append([longitude, latitude])
    return parts


def write_tracks(
    path: Path, tracks: Iterable[tuple[Sequence[float], Floats]], datum: LocalFrame
) -> None:
    _write(path, [_track(stamps, poses, datum) for stamps, poses in tracks])


def _track(stamps: Sequence[float], poses: Floats, datum: LocalFrame) -> dict[str, Any]:
    """One line from the first pose to the last, thinned where it is straight."""
    driven = np.append(0.0, np.cumsum(np.hypot(*np.diff(poses[:, :2], axis=0).T)))
    yaws = poses[:, 2] if poses.shape[1] == 3 else 2 * np.arctan2(poses[:, 5], poses[:, 6])
    effort = driven + RADIAN_M * np.append(0.0, np.cumsum(abs(wrap_all(np.diff(yaws)))))
    spacing = max(TRACK_SPACING_M, effort[-1] / MAX_TRACK_POINTS)
    kept = np.unique(effort // spacing, return_index=True)[1]
    parts = _cut_at_antimeridian(_positions(datum, poses[[0, *kept[1:-1], -1], :2]))
    kind, line = ("LineString", parts[0]) if len(parts) == 1 else ("MultiLineString", parts)
    times = {"start_time": stamps[0], "end_time": stamps[-1]}
    return _feature(kind, line, **times, length=_known(float(driven[-1])))
