"""Reads a graph file of any known dialect."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.graph import noise
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Factor, Variable
from loopy_sam_ros.io.graphs import edge_noise
from loopy_sam_ros.io.graphs.dialects import choose_layouts
from loopy_sam_ros.io.graphs.edge_noise import PER_QUATERNION, Layout
from loopy_sam_ros.io.graphs.graph_file import GraphFile
from loopy_sam_ros.io.graphs.rows import MAX_NOISE, Rows, read_rows, row_error
from loopy_sam_ros.io.graphs.tags import BEARING_RANGE, CONVENTIONS, G2O_FORMATS

_IDENTITY = {
    Variable.POSE: (0.0, 0.0, 0.0),
    Variable.POSE_3D: (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0),
    Variable.POINT: (0.0, 0.0),
}
# A quaternion's length: below the first it has no direction, and within the second it is unit.
_NO_LENGTH, _ROUNDING = 1e-12, 1e-3


def _sorted_ids(tables: list[Rows], kind: Variable) -> Ints:
    columns = [
        np.unique(rows.ids[:, end])
        for rows in tables
        for end, named in enumerate(rows.format.variables)
        if named is kind
    ]
    return np.unique(np.concatenate([np.empty(0, np.int64), *columns]))


def _refuse_mixed_dimensions(path: Path, tables: list[Rows]) -> None:
    spatial = [rows.lines[0] for rows in tables if Variable.POSE_3D in rows.format.variables]
    planar = [rows.lines[0] for rows in tables if Variable.POSE_3D not in rows.format.variables]
    if spatial and planar:
        line = max(min(spatial), min(planar))
        raise InputError(f"{path}, line {line}: 2D and 3D rows are mixed; split the file")


class _Builder:
    """Takes vertices, then edges, and keeps count of what it had to put right."""

    def __init__(self, tables: list[Rows]) -> None:
        self.graph = FactorGraph()
        self._ids = {kind: _sorted_ids(tables, kind) for kind in _IDENTITY}
        self._start = {}
        for kind, ids in self._ids.items():
            self._start[kind] = self.graph.variable_count
            if len(ids):
                self.graph.add_variables(kind, np.tile(_IDENTITY[kind], (len(ids), 1)))
        self.ids = np.concatenate(list(self._ids.values()))
        self.has_vertex = np.zeros(len(self.ids), bool)
        self._shared = np.intersect1d(self._ids[Variable.POSE], self._ids[Variable.POINT], True)
        self._repaired: list[Ints] = []
        self._normalized = 0

    def _variables(self, kind: Variable, ids: Ints) -> Ints:
        return self._start[kind] + np.searchsorted(self._ids[kind], ids)

    def _values(self, rows: Rows) -> Floats:
        values = rows.values
        if rows.tag == BEARING_RANGE:
            rows.refuse(values[:, 1] < 0, "the range, which follows the bearing, is negative")
            return values[:, ::-1]
        if Variable.POSE_3D not in rows.format.variables:
            return values
        if rows.tag not in G2O_FORMATS:
            from scipy.spatial.transform import Rotation

            turns = Rotation.from_euler("xyz", values[:, 3:].copy())
            return np.hstack([values[:, :3], turns.as_quat()])
        lengths = np.linalg.norm(values[:, 3:], axis=1)
        rows.refuse(lengths < _NO_LENGTH, "the quaternion is zero")
        self._normalized += int((abs(lengths - 1) > _ROUNDING).sum())
        return values  # the graph normalizes

    def _whiteners(self, rows: Rows, layout: Layout | None) -> Floats:
        if rows.tag == BEARING_RANGE:
            rows.refuse(rows.noise < MAX_NOISE**-0.5, "a sigma is negative or next to zero")
            return noise.from_sigmas(rows.noise[:, ::-1])
        whiteners: Floats
        if layout is None:
            whiteners = np.tile(np.eye(rows.format.size), (len(rows.lines), 1, 1))
        else:
            whiteners, repaired = edge_noise.whiteners(rows, layout)
            self._repaired.append(repaired)
        is_per_radian = rows.tag == "EDGE3" or (layout and layout.is_per_radian)
        return whiteners * PER_QUATERNION if is_per_radian else whiteners

    def add_vertices(self, rows: Rows) -> None:
        variables = self._variables(rows.format.variables[0], rows.ids[:, 0])
        repeats = np.ones(len(variables), bool)
        repeats[np.unique(variables, return_index=True)[1]] = False
        rows.refuse(repeats | self.has_vertex[variables], "vertex {} is given twice")
        self.has_vertex[variables] = True
        self.graph.set_values(variables, self._values(rows))

    def add_edges(self, factor: Factor, rows: Rows, layout: Layout | None) -> None:
        first, second = map(self._variables, rows.format.variables, rows.ids.T)
        rows.refuse(first == second, "vertex {} is joined to itself")
        if len(self._shared) and rows.tag in G2O_FORMATS:
            self._refuse_wrong_kinds(rows)
        self.graph.add_factors(
            factor, first, second, self._values(rows), self._whiteners(rows, layout)
        )

    def _refuse_wrong_kinds(self, rows: Rows) -> None:
        """In g2o's rows, an id whose only vertex is of the other kind is a mistake."""
        for kind, ids in zip(rows.format.variables, rows.ids.T, strict=True):
            other = Variable.POINT if kind is Variable.POSE else Variable.POSE
            last = self._start[other] + len(self._ids[other]) - 1
            twins = self._variables(other, ids).clip(max=last)
            wrong = (self.ids[twins] == ids) & self.has_vertex[twins]
            wrong &= ~self.has_vertex[self._variables(kind, ids)]
            rows.refuse(wrong, f"id {ids[wrong.argmax()]} names both a pose and a landmark")

    def fixed(self, path: Path, lines: dict[int, int]) -> list[int]:
        """An id that a pose and a landmark share means the pose."""
        keys = np.array(list(lines), np.int64)
        order = np.argsort(self.ids, kind="stable")
        variables = order[np.searchsorted(self.ids[order], keys).clip(max=len(order) - 1)]
        for key in keys[self.ids[variables] != keys].tolist():
            raise row_error(path, lines[key], f"FIX names no vertex ({key})")
        return list(map(int, variables))

    def notes(self) -> list[str]:
        notes = []
        if len(self._shared):
            notes.append(
                f"{len(self._shared)} ids name both a pose and a landmark; assumed that poses and "
                "landmarks are numbered separately"
            )
        if count := sum(map(len, self._repaired)):
            notes.append(
                f"repaired {count} information matrices that are not positive definite, from line "
                f"{np.concatenate(self._repaired).min()}: faulty directions get almost no weight"
            )
        if self._normalized:
            notes.append(f"normalized {self._normalized} quaternions that are not of unit length")
        return notes


def read_graph(path: Path, convention: str = "auto") -> GraphFile:
    """Read any known form, gzipped or not. `convention` is one of CONVENTIONS."""
    if convention not in CONVENTIONS:
        raise InputError(f"unknown convention {convention!r}; use {', '.join(CONVENTIONS)}")
    contents = read_rows(path)
    stated = contents.convention if convention == "auto" else convention
    layouts, assumptions = choose_layouts(contents.tables, stated)
    has_br_rows = BEARING_RANGE in contents.tables
    tables = [rows for parts in contents.tables.values() for rows in parts]
    contents.tables.clear()
    if all(rows.format.factor is None for rows in tables):
        skipped = "".join(f" ({note})" for note in contents.notes)
        raise InputError(f"{path}: no edges{skipped}; give a g2o, TORO, iSAM or GTSAM graph")
    _refuse_mixed_dimensions(path, tables)
    builder = _Builder(tables)
    tables.sort(key=lambda rows: rows.format.factor is not None)
    tables.reverse()
    while tables:
        rows = tables.pop()  # so that the tables shrink as the graph grows
        if rows.format.factor is None:
            builder.add_vertices(rows)
        else:
            builder.add_edges(rows.format.factor, rows, layouts.get(rows.tag))
    return GraphFile(
        builder.graph,
        builder.ids,
        fixed=builder.fixed(path, contents.fixed) if contents.fixed else [],
        missing=np.flatnonzero(~builder.has_vertex),
        notes=[*assumptions, *builder.notes(), *contents.notes],
        has_br_rows=has_br_rows,
    )
