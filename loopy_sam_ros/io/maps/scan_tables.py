"""The kept scans as tables of a map file."""

from __future__ import annotations

from typing import Any

import numpy as np

from loopy_sam_ros.arrays import Ints
from loopy_sam_ros.frontend.scans.store import ROW_WIDTH, ScanStore
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.graph.factor_graph import FactorGraph

_FARTHEST_OFFSET_M = 1e4


def scan_tables(store: ScanStore, first: int) -> dict[str, Any]:
    points = store.points[first:]
    ids = np.array([store.keyframes[first:], list(map(len, points))], int).T
    return {
        "scan.ids": ids.reshape(-1, 2),
        "scan.place": store.rows_from(first),
        "scan.points": np.vstack([np.empty((0, 3), np.int16), *points]),
    }


def restore_scans(
    store: ScanStore, graph: FactorGraph, tables: dict[str, Any], poses: Ints
) -> None:
    """`poses` are the variables of the rows of `pose.ids`. Raises ValueError if unsound."""
    if "scan.ids" not in tables:  # formats 1 and 2
        return
    (keyframes, counts), places, points = (
        tables["scan.ids"].T,
        tables["scan.place"],
        tables["scan.points"],
    )
    known = tables["pose.ids"][:, 0]
    if not (
        np.isin(keyframes, known).all()
        and places.shape == (len(counts), ROW_WIDTH)
        and points.shape == (counts.sum(), 3)
        and points.dtype == np.int16
        and (counts >= 0).all()
        and (abs(places[:, :5]) < _FARTHEST_OFFSET_M).all()
        and (np.diff(places[:, 5], prepend=0.0, append=1e12) >= 0).all()
    ):
        raise ValueError("the scans do not fit together")
    variables = poses[np.searchsorted(known, keyframes)].tolist()
    driven = se2.compose_all(graph.values(variables).reshape(-1, 3), places[:, :3]).tolist()
    clouds = np.split(points, counts.cumsum()[:-1])
    for keyframe, place, cloud, pose in zip(
        variables, places.tolist(), clouds, driven, strict=False
    ):
        store.append(keyframe, place, cloud, se2.as_pose(pose))
