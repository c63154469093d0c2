"""Graph files to a FactorGraph, and a FactorGraph to g2o."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TextIO

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.io.graph_dialects import CONVENTIONS as CONVENTIONS
from loopy_sam_ros.io.graph_rows import ROW_FORMATS, Rows, read_rows

_VERTEX_TAGS = {Variable.POSE: "VERTEX_SE2", Variable.POINT: "VERTEX_XY"}


@dataclass
class GraphFile:
    """A graph whose poses are in order of id. Variables with no vertex row start at zero."""

    graph: FactorGraph
    ids: Ints  # the file's id of each variable
    fixed: list[int] = field(default_factory=list)
    missing: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    notes: list[str] = field(default_factory=list)


def _kinds(path: Path, tables: list[Rows]) -> tuple[Ints, Ints]:
    """The sorted ids, and the kind of variable that each names."""
    ids = np.concatenate([rows.ids.ravel() for rows in tables])
    kinds = np.concatenate([np.tile(rows.format.variables, len(rows.ids)) for rows in tables])
    lines = np.concatenate([np.repeat(rows.lines, rows.ids.shape[1]) for rows in tables])
    order = np.argsort(lines, kind="stable")
    ids, kinds, lines = ids[order], kinds[order], lines[order]
    unique, first, inverse = np.unique(ids, return_index=True, return_inverse=True)
    clash = kinds != kinds[first][inverse]
    if clash.any():
        raise InputError(
            f"{path}, line {lines[clash.argmax()]}: id {ids[clash.argmax()]} names both a pose "
            "and a landmark; give landmarks ids of their own"
        )
    return unique, kinds[first]


def _check_repeats(path: Path, rows: Rows) -> None:
    if rows.format.factor is None:
        repeats = np.ones(len(rows.ids), bool)
        repeats[np.unique(rows.ids, return_index=True)[1]] = False
        problem = "is given twice"
    else:
        repeats, problem = rows.ids[:, 0] == rows.ids[:, 1], "is joined to itself"
    if repeats.any():
        row = repeats.argmax()
        raise InputError(
            f"{path}, line {rows.lines[row]}: vertex {rows.ids[row, 0]} {problem}; "
            "correct or delete the line"
        )


def _hold_fixed(path: Path, source: GraphFile, fixed: dict[int, int]) -> None:
    variables = dict(zip(source.ids.tolist(), range(len(source.ids)), strict=True))
    for key, line in fixed.items():
        if key not in variables:
            raise InputError(f"{path}, line {line}: FIX names no vertex ({key}); delete the line")
    source.fixed = [variables[key] for key in fixed]


def read_graph(path: Path, convention: str = "auto") -> GraphFile:
    tables, fixed = read_rows(path)
    if all(rows.format.factor is None for rows in tables):
        raise InputError(f"{path}: no edges; give a graph with EDGE_SE2 or ODOMETRY rows")
    sorted_ids, kinds = _kinds(path, tables)
    graph = FactorGraph()
    variables = np.empty(len(sorted_ids), np.int64)
    for kind, tag in _VERTEX_TAGS.items():
        if count := int((kinds == kind).sum()):
            zeros = np.zeros((count, ROW_FORMATS[tag].size))
            variables[kinds == kind] = graph.add_variables(kind, zeros)
    for rows in tables:
        _check_repeats(path, rows)
        first, *others = variables[np.searchsorted(sorted_ids, rows.ids.T)]
        if rows.format.factor is None:
            graph.set_values(first, rows.values)
        else:
            graph.add_factors(rows.format.factor, first, others[0], rows.values, rows.whiteners)
    source = GraphFile(graph, sorted_ids[np.argsort(variables)])
    if fixed:
        _hold_fixed(path, source, fixed)
    return source


def _write_rows(file: TextIO, tag: str, ids: Ints, numbers: Floats) -> None:
    row = tag + " %d" * ids.shape[1] + " %.15g" * numbers.shape[1] + "\n"
    file.writelines(map(row.__mod__, zip(*ids.T.tolist(), *numbers.T.tolist(), strict=True)))


def _as_xy(measurements: Floats, whiteners: Floats) -> tuple[Floats, Floats]:
    """g2o has no range-bearing row. This x-y one has the same noise, to first order."""
    ranges, bearings = measurements.T
    cos, sin, reach = np.cos(bearings), np.sin(bearings), np.maximum(ranges, 1e-6)
    polar_from_xy = np.stack([cos, sin, -sin / reach, cos / reach], axis=-1).reshape(-1, 2, 2)
    return np.column_stack([ranges * cos, ranges * sin]), whiteners @ polar_from_xy


def write_g2o(path: Path, source: GraphFile) -> None:
    """Vertices with their estimates, and every edge. Priors have no row."""
    graph, ids = source.graph, source.ids
    edges = {Factor.BETWEEN: "EDGE_SE2", Factor.XY: "EDGE_SE2_XY"}
    edges[Factor.RANGE_BEARING] = edges[Factor.XY]
    with path.open("w", encoding="utf-8") as file:
        for variable, tag in _VERTEX_TAGS.items():
            if len(indices := graph.variables(variable)):
                _write_rows(file, tag, ids[indices, None], graph.values(indices))
        file.writelines(f"FIX {key}\n" for key in ids[source.fixed])
        for factor, tag in edges.items():
            table = graph.factors(factor)
            measurements, whiteners = table.measurements, table.whiteners
            if factor == Factor.RANGE_BEARING:
                measurements, whiteners = _as_xy(measurements, whiteners)
            i, j = np.triu_indices(whiteners.shape[-1])
            triangles = (whiteners.transpose(0, 2, 1) @ whiteners)[:, i, j]
            ends = ids[np.column_stack([table.first, table.second])]
            _write_rows(file, tag, ends, np.hstack([measurements, triangles]))


def write_toro(path: Path, source: GraphFile) -> None:
    raise InputError(f"{path}: cannot write TORO files yet; write g2o")
