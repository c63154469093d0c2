"""A 3D map as records of a map file."""

from __future__ import annotations

import math

import numpy as np

from loopy_sam_ros.arrays import Ints
from loopy_sam_ros.config import Config
from loopy_sam_ros.frontend.lidar.mapper import LidarMapper
from loopy_sam_ros.frontend.lidar.trees.inventory import SHAPE_WIDTH, Stem
from loopy_sam_ros.graph.factor_graph import FactorGraph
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
from loopy_sam_ros.io.maps.records import Record
from loopy_sam_ros.slam import SlamCore

# These names are part of the format.
_FACTORS = {
    "anchor": Factor.POSE_PRIOR_3D,
    "edge": Factor.BETWEEN_3D,
    "sighting": Factor.XYZ,
    "fix": Factor.POSITION_3D,
    "up": Factor.UP,
}
_FARTHEST_M = 1e8


def lidar_record(mapper: LidarMapper, mark: Mark) -> tuple[Record, Mark]:
    engine, keyframes, inventory = mapper.engine, mapper.keyframes, mapper.inventory
    graph, first = engine.graph, mark.keyframes
    tables = factor_tables(graph, _FACTORS, mark) | trail_tables(mapper.trail, mark.steps)
    factors, _, seen = tables["sighting.ids"].T
    poses, points, clouds = (
        list(keyframes.variables[first:]),
        np.unique(seen).tolist(),
        keyframes.clouds[mark.scans :],
    )
    shapes = [inventory.shapes[factor] for factor in factors.tolist()]
    serials = [inventory.stems[point].serial for point in points]
    owners = [keyframes.variables[row] for row in keyframes.cloud_rows[mark.scans :]]
    tables |= {
        "sighting.shape": np.reshape(shapes, (-1, SHAPE_WIDTH)),
        "pose.ids": np.array(poses, int).reshape(-1, 1),
        "pose.value": engine.values(poses).reshape(-1, 7),
        "pose.stamp": np.array(keyframes.stamps[first:]),
        "pose.travel": np.array(keyframes.travels[first:]),
        "landmark.ids": np.array([points, serials], int).T,
        "landmark.value": engine.values(points).reshape(-1, 3),
        "cloud.ids": np.array([owners, list(map(len, clouds))], int).T,
        "cloud.points": np.vstack([np.empty((0, 3), np.int16), *clouds]),
    }
    datum, altitude = mapper.datum, mapper.antenna.altitude
    facts = {
        "spatial": True,
        "datum": datum and [datum.latitude, datum.longitude],
        "altitude": None if math.isnan(altitude) else altitude,
        "serials": inventory.created,
    }
    removals = mark.removals + len(graph.removed_since(mark.removals))
    return Record(facts, tables), Mark(
        len(keyframes), graph.factor_count, removals, len(keyframes.clouds), len(mapper.trail)
    )


def _restore_keyframes(mapper: LidarMapper, tables: Tables, poses: Ints) -> None:
    keyframes, known, travels = mapper.keyframes, tables["pose.ids"][:, 0], tables["pose.travel"]
    (owners, counts), points = tables["cloud.ids"].T, tables["cloud.points"]
    if not (
        len(poses)
        and np.isin(owners, known).all()
        and (np.diff(owners) >= 0).all()
        and (counts >= 0).all()
        and points.shape == (counts.sum(), 3)
        and points.dtype == np.int16
        and (np.diff(travels, prepend=0.0, append=1e12) >= 0).all()
        and (abs(tables["pose.value"]) < _FARTHEST_M).all()
    ):
        raise ValueError("the clouds and the poses do not fit together")
    keyframes.variables.extend(poses.tolist())
    keyframes.stamps.extend(tables["pose.stamp"].tolist())
    keyframes.travels.extend(travels.tolist())
    keyframes.cloud_rows.extend(np.searchsorted(known, owners).tolist())
    keyframes.clouds, keyframes.inherited = np.split(points, counts.cumsum())[:-1], len(poses)


def _restore_stems(mapper: LidarMapper, tables: Tables, points: Ints) -> None:
    inventory, shapes = mapper.inventory, tables["sighting.shape"]
    sightings = mapper.engine.graph.factors(Factor.XYZ)
    if shapes.shape[1:] != (SHAPE_WIDTH,) or not (
        np.isfinite(shapes).all() and (shapes[:, 4] > 0).all()
    ):
        raise ValueError("a stem has no shape")
    for point, serial in zip(points.tolist(), tables["landmark.ids"][:, 1].tolist(), strict=True):
        inventory.stems[point] = Stem(serial, 0.0, 0.0)
    columns = sightings.indices.tolist(), sightings.second.tolist(), shapes.tolist()
    for factor, point, shape in zip(*columns, strict=True):
        stem, inventory.shapes[factor] = inventory.stems[point], shape
        stem.factors.append(factor)
        stem.radius += (shape[0] - stem.radius) / len(stem.factors)


def restore_lidar(records: list[Record], config: Config) -> SlamCore:
    tables, facts = latest(records, _FACTORS), records[-1].facts
    graph, poses, points = build_graph(tables, _FACTORS, is_whole=len(records) == 1)
    slam = SlamCore(config, FactorGraph())
    mapper = slam.use_lidar(graph)
    _restore_keyframes(mapper, tables, poses)
    _restore_stems(mapper, tables, points)
    restore_trail(mapper.trail, tables, poses)
    mapper.inventory.created = int(facts["serials"])
    mapper.antenna.altitude = math.nan if facts["altitude"] is None else float(facts["altitude"])
    mapper.engine.update()
    mapper.engine.estimate()
    return slam
