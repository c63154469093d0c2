"""A graph with its estimate to a g2o or a TORO file. Priors, GPS fixes and losses have no row."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.io.graphs.edge_noise import PER_QUATERNION, Order, information_numbers
from loopy_sam_ros.io.graphs.graph_file import GraphFile
from loopy_sam_ros.io.graphs.tags import BEARING_RANGE, CONVENTION_COMMENT, FIX, ROW_FORMATS

_CHUNK_ROWS = 20_000


def _chunks(indices: Ints) -> Iterator[Ints]:
    return (indices[at : at + _CHUNK_ROWS] for at in range(0, len(indices), _CHUNK_ROWS))


def _write_rows(file: TextIO, tag: str, ids: Ints, numbers: Floats) -> None:
    row = tag + " %d" * ids.shape[1] + " %.15g" * numbers.shape[1] + "\n"
    file.writelines(map(row.__mod__, zip(*ids.T.tolist(), *numbers.T.tolist(), strict=True)))


def _as_xy(measurements: Floats, whiteners: Floats) -> tuple[Floats, Floats]:
    """g2o has no range-bearing row. This x-y one has the same noise, to first order."""
    ranges, bearings = measurements.T
    cos, sin, reach = np.cos(bearings), np.sin(bearings), np.maximum(ranges, 1e-6)
    polar_from_xy = np.stack([cos, sin, -sin / reach, cos / reach], axis=-1).reshape(-1, 2, 2)
    return np.column_stack([ranges * cos, ranges * sin]), whiteners @ polar_from_xy


def _with_angles(poses: Floats) -> Floats:
    """x y z roll pitch yaw."""
    from scipy.spatial.transform import Rotation

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # in gimbal lock, any of the equal answers will do
        return np.hstack([poses[:, :3], Rotation.from_quat(poses[:, 3:]).as_euler("xyz")])


def _write_vertices(file: TextIO, source: GraphFile, *tags: str) -> None:
    for tag in tags:
        for indices in _chunks(source.graph.variables(ROW_FORMATS[tag].variables[0])):
            values = source.graph.values(indices)
            numbers = _with_angles(values) if tag == "VERTEX3" else values
            _write_rows(file, tag, source.ids[indices, None], numbers)


def _write_fixed(file: TextIO, source: GraphFile) -> None:
    """These come last: GTSAM 4.3 silently drops the 2D edges that follow a FIX row."""
    file.writelines(f"{FIX} {source.ids[variable]}\n" for variable in source.fixed)


def _edge_numbers(tag: str, factor: Factor, measurements: Floats, whiteners: Floats) -> Floats:
    if tag == BEARING_RANGE:
        sigmas = 1 / np.linalg.norm(whiteners, axis=1)
        return np.hstack([measurements[:, ::-1], sigmas[:, ::-1]])
    if factor is Factor.RANGE_BEARING:
        measurements, whiteners = _as_xy(measurements, whiteners)
    elif tag == "EDGE3":
        measurements, whiteners = _with_angles(measurements), whiteners / PER_QUATERNION
    order = Order.TORO if tag == "EDGE2" else Order.ROWS
    return np.hstack([measurements, information_numbers(whiteners, order)])


def _write_edges(file: TextIO, source: GraphFile, tags: dict[Factor, str]) -> None:
    for factor, tag in tags.items():
        for indices in _chunks(source.graph._factors_of_kind(factor, 0)):  # noqa: SLF001
            table = source.graph.table(factor, indices)
            ends = source.ids[np.column_stack([table.first, table.second])]
            numbers = _edge_numbers(tag, factor, table.measurements, table.whiteners)
            _write_rows(file, tag, ends, numbers)


def write_g2o(path: Path, source: GraphFile) -> None:
    edges = {
        Factor.BETWEEN: "EDGE_SE2",
        Factor.BETWEEN_3D: "EDGE_SE3:QUAT",
        Factor.XY: "EDGE_SE2_XY",
        Factor.RANGE_BEARING: BEARING_RANGE if source.has_br_rows else "EDGE_SE2_XY",
    }
    with path.open("w", encoding="utf-8") as file:
        _write_vertices(file, source, "VERTEX_SE2", "VERTEX_SE3:QUAT", "VERTEX_XY")
        _write_edges(file, source, edges)
        _write_fixed(file, source)


def write_toro(path: Path, source: GraphFile) -> None:
    """Raises InputError, and leaves `path` alone, if the graph has landmarks."""
    if count := len(source.graph.variables(Variable.POINT)):
        raise InputError(f"{path.name}: TORO has no row for the {count} landmarks; write g2o")
    with path.open("w", encoding="utf-8") as file:
        file.write(f"{CONVENTION_COMMENT}toro\n")
        _write_vertices(file, source, "VERTEX2", "VERTEX3")
        _write_edges(file, source, {Factor.BETWEEN: "EDGE2", Factor.BETWEEN_3D: "EDGE3"})
        _write_fixed(file, source)
