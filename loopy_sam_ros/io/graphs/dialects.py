"""What an edge's noise numbers mean, where programs disagree: chosen by name or from evidence."""

from __future__ import annotations

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.graph.kinds import Factor
from loopy_sam_ros.io.graphs.edge_noise import Layout, Meaning, Order, is_positive_definite
from loopy_sam_ros.io.graphs.rows import Rows
from loopy_sam_ros.io.graphs.tags import G2O_FORMATS

_G2O = Layout(Meaning.INFORMATION)
_TORO = Layout(Meaning.INFORMATION, Order.TORO)
_ISAM = Layout(Meaning.SQUARE_ROOT)
_COVARIANCE = Layout(Meaning.COVARIANCE)
_SAMPLE_ROWS = 10_000
# As information, a yaw entry below this would mean an error of over half a turn.
_LEAST_YAW_INFORMATION = 0.1


def _sample(parts: list[Rows]) -> Floats:
    stride = 1 + sum(len(rows.lines) for rows in parts) // _SAMPLE_ROWS
    return np.concatenate([rows.noise[::stride] for rows in parts])


def _planar_order(tag: str, noise: Floats) -> Order:
    """In the wrong order, zeros and negative numbers land on the diagonal."""
    as_toro = is_positive_definite(_TORO.matrices(noise)).mean()
    by_rows = (noise[:, [0, 3, 5]] > 0).all(axis=1).mean()
    if tag in ("EDGE", "EDGE2"):
        return Order.TORO if as_toro >= by_rows else Order.ROWS
    return Order.TORO if as_toro > by_rows else Order.ROWS


def _guess_planar(tag: str, noise: Floats, *, has_vertices: bool) -> Layout:
    order = _planar_order(tag, noise)
    yaw = np.median(Layout(Meaning.INFORMATION, order).matrices(noise)[:, 2, 2])
    if tag == "ODOMETRY":  # neither a variance nor a standard deviation is over a radian
        return _ISAM if yaw > 1 and order is Order.ROWS else Layout(Meaning.COVARIANCE, order)
    if 0 < yaw < _LEAST_YAW_INFORMATION:
        return Layout(Meaning.COVARIANCE, order)
    if order is Order.TORO:
        return _TORO
    return _G2O if has_vertices else _ISAM  # iSAM has no vertex rows


def _guess(tag: str, parts: list[Rows], others: dict[str, Layout], *, has_vertices: bool) -> Layout:
    if tag == "EDGE_SE2":  # some TORO files have only had their tags renamed
        return Layout(Meaning.INFORMATION, _planar_order(tag, _sample(parts)))
    if tag in G2O_FORMATS or tag == "LANDMARK2":
        return _G2O
    if tag == "LANDMARK":
        return _ISAM if _ISAM in others.values() else _COVARIANCE
    if tag == "EDGE3":
        return _G2O if has_vertices else _ISAM
    return _guess_planar(tag, _sample(parts), has_vertices=has_vertices)


def _named(tag: str, parts: list[Rows], convention: str) -> Layout:
    is_planar = parts[0].format.factor is Factor.BETWEEN
    if convention == "isam":
        return _ISAM
    if convention == "toro" and is_planar:
        return _TORO
    if convention == "gtsam" and tag == "EDGE_SE3:QUAT":
        return Layout(Meaning.INFORMATION, is_per_radian=True)
    if convention != "gtsam" or tag in G2O_FORMATS or tag == "LANDMARK2":
        return _G2O
    if tag == "EDGE3":
        return Layout(Meaning.INFORMATION, Order.ROTATION_FIRST)
    return Layout(
        Meaning.COVARIANCE, _planar_order(tag, _sample(parts)) if is_planar else Order.ROWS
    )


def choose_layouts(
    tables: dict[str, list[Rows]], convention: str
) -> tuple[dict[str, Layout], list[str]]:
    """The layout of each tag whose rows hold a noise matrix, and notes on what was assumed."""
    has_vertices = any(parts[0].format.factor is None for parts in tables.values())
    layouts: dict[str, Layout] = {}
    notes = []
    for tag in sorted(tables, key=lambda tag: tag == "LANDMARK"):  # it follows the pose edges
        parts = tables[tag]
        if parts[0].format.factor in (None, Factor.RANGE_BEARING):
            continue
        angles = " roll, pitch, yaw and" if tag == "EDGE3" else ""
        if not parts[0].noise.size:
            notes.append(f"assumed that {tag} rows, which give no noise, have{angles} unit weights")
        elif convention != "auto":
            layouts[tag] = _named(tag, parts, convention)
        else:
            layouts[tag] = _guess(tag, parts, layouts, has_vertices=has_vertices)
            if tag not in G2O_FORMATS or layouts[tag] != _G2O:
                notes.append(
                    f"assumed that {tag} rows hold{angles} {layouts[tag]}; --convention overrides"
                )
    return layouts, notes
