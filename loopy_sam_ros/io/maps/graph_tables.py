"""A graph as tables of a map file, planar or not."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from loopy_sam_ros.arrays import Ints
from loopy_sam_ros.frontend.trail import Trail
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import ENDS, Factor, Loss
from loopy_sam_ros.io.maps.records import Record

Tables = dict[str, Any]
Kinds = Mapping[str, Factor]  # by the names of their tables; one is "sighting"


@dataclass(frozen=True)
class Mark:
    """How much of a map the records so far hold."""

    keyframes: int = 0
    factors: int = 0
    removals: int = 0
    scans: int = 0
    steps: int = 0


def factor_tables(graph: FactorGraph, kinds: Kinds, mark: Mark) -> Tables:
    removed = graph.removed_since(mark.removals) if mark.factors else []
    tables: Tables = {"removed": np.array(removed, int)}
    for name, kind in kinds.items():
        table = graph.factors(kind, mark.factors)
        tables[f"{name}.ids"] = np.column_stack([table.indices, table.first, table.second])
        tables[f"{name}.measurement"] = table.measurements
        tables[f"{name}.whitener"] = table.whiteners
        tables[f"{name}.loss"] = graph.losses(table.indices.tolist())
    return tables


def trail_tables(trail: Trail, first: int) -> Tables:
    keyframes, rows = trail.since(first)
    return {"step.ids": keyframes[:, None], "step.place": rows}


def restore_trail(trail: Trail, tables: Tables, poses: Ints) -> None:
    """`poses` are the variables of the rows of `pose.ids`."""
    if "step.ids" not in tables:  # formats 1 to 4
        return
    keyframes, rows, known = (
        tables["step.ids"][:, 0],
        tables["step.place"],
        tables["pose.ids"][:, 0],
    )
    if not (
        np.isin(keyframes, known).all()
        and rows.shape == (len(keyframes), trail.width)
        and np.isfinite(rows).all()
    ):
        raise ValueError("the steps do not fit the poses")
    trail.inherit(poses[np.searchsorted(known, keyframes)], rows)


def latest(records: list[Record], kinds: Kinds) -> Tables:
    """Join the records. Of rows with one id the last counts, and they come out in order of id."""
    tables = {name: np.concatenate([r.tables[name] for r in records]) for name in records[0].tables}
    for group in ("pose", "landmark", *kinds):
        ids = tables[f"{group}.ids"][:, 0]
        rows = len(ids) - 1 - np.unique(ids[::-1], return_index=True)[1]
        if group in kinds:
            rows = rows[~np.isin(ids[rows], tables["removed"])]
        tables |= {
            name: table[rows] for name, table in tables.items() if name.startswith(f"{group}.")
        }
    is_seen = np.isin(tables["landmark.ids"][:, 0], tables["sighting.ids"][:, 2])
    return tables | {
        name: table[is_seen] for name, table in tables.items() if name.startswith("landmark.")
    }


def build_graph(tables: Tables, kinds: Kinds, *, is_whole: bool) -> tuple[FactorGraph, Ints, Ints]:
    """The graph, and the new indices of the poses and landmarks. Their order in time is kept."""
    graph, poses, points = FactorGraph(), tables["pose.ids"][:, 0], tables["landmark.ids"][:, 0]
    ids = np.union1d(poses, points)
    variables: dict[int, Any] = {}
    for group, kind in zip(("pose", "landmark"), ENDS[kinds["sighting"]], strict=True):
        rows = zip(
            tables[f"{group}.ids"][:, 0].tolist(), tables[f"{group}.value"].tolist(), strict=True
        )
        variables |= {key: (kind, value) for key, value in rows}
    if len(ids) != len(poses) + len(points):
        raise ValueError("a pose is a landmark too")
    for key in ids.tolist():
        graph.add_variable(*variables[key])
    for name, factor in kinds.items():
        ends, losses = tables[f"{name}.ids"][:, 1:], tables[f"{name}.loss"]
        if not (np.isin(ends, ids) | (ends < 0)).all():
            raise ValueError("a factor names no variable")
        first, second = np.where(ends < 0, -1, np.searchsorted(ids, ends)).T
        factors = graph.add_factors(
            factor, first, second, tables[f"{name}.measurement"], tables[f"{name}.whitener"]
        )
        keys = losses.reshape(-1, 2) @ (1, 1j)
        order = np.argsort(keys, kind="stable")
        found, starts = np.unique(keys[order], return_index=True)
        for run, key in zip(np.split(factors[order], starts[1:]), found.tolist(), strict=False):
            graph.set_loss(run.tolist(), Loss(int(key.real)), key.imag)
    if not is_whole:  # changes carry the values of new variables only
        from loopy_sam_ros.batch.newton import refine

        refine(graph, iterations=30)
    return graph, np.searchsorted(ids, poses), np.searchsorted(ids, points)
