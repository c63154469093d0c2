"""A map to records and back. The first record is the whole map; later ones are changes to it."""

from __future__ import annotations

import os
import struct
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from loopy_sam_ros.arrays import Ints
from loopy_sam_ros.config import Config
from loopy_sam_ros.engines.bounded.global_solve import Effort
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.frontend.landmarks.landmark_map import Landmark
from loopy_sam_ros.frontend.mapper import Mapper
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.graph.kinds import Factor
from loopy_sam_ros.io.maps.graph_tables import (
    Mark,
    Tables,
    build_graph,
    factor_tables,
    latest,
    restore_trail,
    trail_tables,
)
from loopy_sam_ros.io.maps.records import FILE_HEADER, Record, damaged, read_payloads
from loopy_sam_ros.io.maps.scan_tables import restore_scans, scan_tables
from loopy_sam_ros.slam import SlamCore

if TYPE_CHECKING:
    from loopy_sam_ros.frontend.lidar.mapper import LidarMapper

# These names are part of the format.
_FACTORS = {
    "anchor": Factor.POSE_PRIOR,
    "edge": Factor.BETWEEN,
    "sighting": Factor.XY,
    "fix": Factor.POSITION,
}
_MOST_SERIALS = 100_000_000
_LEAST_LANDMARKS = 3


def record_since(mapper: Mapper | LidarMapper, mark: Mark) -> tuple[Record, Mark]:
    if not isinstance(mapper, Mapper):
        from loopy_sam_ros.io.maps.lidar_tables import lidar_record

        return lidar_record(mapper, mark)
    engine, keyframes, builder = mapper.engine, mapper.keyframes, mapper.landmarks
    graph, removed = engine.graph, engine.graph.removed_since(mark.removals)
    tables = factor_tables(graph, _FACTORS, mark)
    tables["sighting.count"] = builder.map.sighting_counts(tables["sighting.ids"][:, 0])
    poses, points = (
        keyframes.variables[mark.keyframes :],
        np.unique(tables["sighting.ids"][:, 2]).tolist(),
    )
    landmarks = [builder.map.by_variable[point] for point in points]
    tables["pose.ids"] = np.array(poses, int).reshape(-1, 1)
    tables["pose.value"] = engine.peek(poses).reshape(-1, 3)
    tables["pose.stamp"] = np.array(keyframes.stamps[mark.keyframes :])
    rows = [
        (each.variable, each.serial, each.label, each.absences, each.arrived) for each in landmarks
    ]
    tables["landmark.ids"], tables["landmark.value"] = (
        np.array(rows, int).reshape(-1, 5),
        engine.peek(points),
    )
    sums = [each.diameter_sums for each in landmarks]
    tables["landmark.diameter"] = np.array(sums, float).reshape(-1, 2)
    tables |= scan_tables(mapper.scans.store, mark.scans) | trail_tables(mapper.trail, mark.steps)
    datum = mapper.datum
    facts = {
        "datum": datum and [datum.latitude, datum.longitude],
        "calibration": mapper.calibration(),
        "reach": builder.matcher.reach,
        "sightings_per_step": builder.matcher.usual_count,
        "from_scans": builder.uses_scans,
        "rocking": mapper.lasting.rocking,
        "serials": builder.map.created,
    }
    counts = mark.removals + len(removed), len(mapper.scans.store), len(mapper.trail)
    return Record(facts, tables), Mark(len(keyframes), graph.factor_count, *counts)


def cannot_save(path: Path, error: OSError) -> InputError:
    return InputError(
        f"{path}: cannot save the map ({error.strerror}); free some space or choose another place"
    )


def replace_file(path: Path, record: Record) -> BinaryIO:
    """Put a new file in the path's place, whole or not at all. Returns it, still open."""
    scratch = path.with_name(f".{path.name}.partial")
    try:
        file = scratch.open("wb", buffering=0)
    except OSError as error:
        raise cannot_save(path, error) from None
    try:
        write_all(file, [FILE_HEADER, *record.encode()])
        scratch.replace(path)
        folder = os.open(path.parent, os.O_RDONLY)
        with suppress(OSError):  # not every file system can sync a folder
            os.fsync(folder)
        os.close(folder)
    except OSError as error:
        file.close()
        scratch.unlink(missing_ok=True)
        raise cannot_save(path, error) from None
    return file


def write_all(file: BinaryIO, parts: list[bytes]) -> None:
    for part in parts:
        rest = memoryview(part)
        while rest:
            rest = rest[file.write(rest) :]
    os.fsync(file.fileno())


def save_map(slam: SlamCore, path: Path) -> None:
    if not len(slam.active.keyframes):
        raise InputError(f"{path}: there is no map to save yet; wait for the first estimate")
    slam.active.complete_graph()
    replace_file(Path(path).resolve(), record_since(slam.active, Mark())[0]).close()


def _restore_landmarks(mapper: Mapper, tables: Tables, points: Ints, serials: int) -> None:
    sightings = mapper.engine.graph.factors(Factor.XY)
    order = np.argsort(sightings.second, kind="stable")
    bounds = [*np.searchsorted(sightings.second[order], points).tolist(), len(order)]
    factors, seen, counts = (
        each[order].tolist()
        for each in (sightings.indices, sightings.first, tables["sighting.count"])
    )
    if min(counts, default=1) < 1:
        raise ValueError("a factor holds no sighting")
    columns = points.tolist(), tables["landmark.ids"].tolist(), tables["landmark.diameter"].tolist()
    for point, (_, serial, label, absences, arrived), sums, rows in zip(
        *columns, map(slice, bounds, bounds[1:]), strict=False
    ):
        if not mapper.landmarks.map.created <= serial < serials <= _MOST_SERIALS:
            raise ValueError("the serial numbers do not rise")
        landmark = Landmark(point, serial, label, sums)
        landmark.absences, landmark.arrived = absences, bool(arrived)
        span = min(seen[rows]), max(seen[rows])
        mapper.landmarks.map.inherit(landmark, factors[rows], counts[rows], *span)
    mapper.landmarks.map.skip_to(min(serials, _MOST_SERIALS))


def _restore_planar(records: list[Record], config: Config) -> SlamCore:
    tables, facts = latest(records, _FACTORS), records[-1].facts
    tables.setdefault("sighting.count", np.ones(len(tables["sighting.ids"]), int))  # format 1
    graph, poses, points = build_graph(tables, _FACTORS, is_whole=len(records) == 1)
    slam = SlamCore(
        config.updated(facts["calibration"]) if config.self_calibrate else config, graph
    )
    mapper, matcher = slam.mapper, slam.mapper.landmarks.matcher
    mapper.keyframes.inherit(poses, tables["pose.stamp"])
    restore_scans(mapper.scans.store, graph, tables, poses)
    restore_trail(mapper.trail, tables, poses)
    _restore_landmarks(mapper, tables, points, facts["serials"])
    matcher.reach, matcher.usual_count = float(facts["reach"]), float(facts["sightings_per_step"])
    mapper.landmarks.uses_scans, mapper.inherited_calibration = (
        facts["from_scans"],
        facts["calibration"],
    )
    mapper.lasting.rocking = None if facts.get("rocking") is None else float(facts["rocking"])
    slam.intake.clouds.are_used = False
    mapper.engine.restart(se2.IDENTITY, Effort.NONE)
    return slam


def restore(records: list[Record], config: Config) -> SlamCore:
    if records[0].facts.get("spatial"):
        from loopy_sam_ros.io.maps.lidar_tables import restore_lidar

        slam = restore_lidar(records, config)
    else:
        slam = _restore_planar(records, config)
    if datum := records[-1].facts["datum"]:
        slam.active.gps.adopt(LocalFrame(*datum))
        if config.datum and np.abs(np.subtract(config.datum[:2], datum)).max() > 1e-9:
            slam.notes.append("the map has a datum of its own, so the setting datum is not used")
    return slam


def load_map(path: Path, config: Config, *, is_searched: bool = True) -> SlamCore:
    """A SlamCore that looks for the robot in this map, and then goes on as `config.mode` says.

    Without `is_searched` the map is only to be read."""
    path = Path(path)
    payloads, is_cut = read_payloads(path)
    try:
        slam = restore([Record.decode(payload) for payload in payloads], config)
    except (InputError, ValueError, LookupError, TypeError, OverflowError, struct.error) as error:
        raise damaged(path, str(error)[:100]) from None
    if is_cut:
        slam.notes.append(
            f"{path}: its last change was cut short, as by a power cut, and is left out"
        )
    if not is_searched:
        return slam
    (slam.lidar or slam.handover).search()
    if config.map_start_pose:
        slam.take_hint(se2.as_pose(config.map_start_pose))
    elif (
        not (slam.lidar or slam.mapper.datum)
        and not len(slam.mapper.scans.store)
        and len(slam.mapper.landmarks.map.undoubted()) < _LEAST_LANDMARKS
    ):
        slam.notes.append(
            f"{path}: the map has too few landmarks to find the robot by; "
            "set map_start_pose, or map again under another name"
        )
    return slam
