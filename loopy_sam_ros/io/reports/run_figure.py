"""report.png: the map, the same drive by odometry and GPS, and the time each step took."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.frontend.scans.occupancy import FREE, UNKNOWN, Raster
from loopy_sam_ros.geometry import se2
from loopy_sam_ros.geometry.geodesy import LocalFrame
from loopy_sam_ros.io.reports.figure_style import (
    GPS,
    INK,
    ODOMETRY,
    PATH,
    TREE,
    datum_facts,
    legend,
    save,
    style,
)
from loopy_sam_ros.io.reports.results import Results

_RADIUS_95 = math.sqrt(-2 * math.log(0.05))  # in sigmas, for two dimensions
_MAX_FIXES_DRAWN = 1500
_GRID_PIXELS = 1200
_JUMP_DRAWN_M = 30.0  # wilder fixes would shrink the map to a dot


def ellipses(centres: Floats, covariances: Floats) -> Floats:
    """The outline of each 95% region, as (n, points, 2)."""
    variances, axes = np.linalg.eigh(covariances)
    angles = np.linspace(0, math.tau, 48)
    circle = _RADIUS_95 * np.column_stack([np.cos(angles), np.sin(angles)])
    offsets = (circle * np.sqrt(variances.clip(0))[:, None]) @ axes.transpose(0, 2, 1)
    return np.asarray(centres[:, None] + offsets)


def placed_fixes(results: Results) -> Floats:
    """The run's fixes: in place if there is a datum, else turned and shifted onto the path."""
    stamps, fixes = results.stamps, results.fixes
    if stamps:
        fixes = fixes[(fixes[:, 0] >= stamps[0]) & (fixes[:, 0] <= stamps[-1])]
    if not stamps or len(fixes) < 2:
        return np.empty((0, 2))
    fixes = fixes[:: 1 + len(fixes) // _MAX_FIXES_DRAWN]
    frame = results.datum or LocalFrame(*fixes[len(fixes) // 2, 1:].tolist())
    points = np.array([frame.to_local(*place) for place in fixes[:, 1:].tolist()])
    path = np.column_stack([np.interp(fixes[:, 0], stamps, a) for a in results.smoothed.T[:2]])
    if results.datum:
        reach = _JUMP_DRAWN_M + np.ptp(path, axis=0).max()
        return np.asarray(points[np.hypot(*(points - path.mean(axis=0)).T) <= reach])
    # A receiver that is starting up may report a place far away, which must not skew the fit.
    spread = np.hypot(*(points - np.median(points, axis=0)).T)
    near = spread <= 10 * np.median(spread) + 3 * np.ptp(path, axis=0).max() + 10
    return se2.transform_points(se2.fit_rigid(points[near], path[near]), points[near])


def axis_labels(results: Results) -> tuple[str, str]:
    return ("east (m)", "north (m)") if results.datum else ("x (m)", "y (m)")


def _magnification(covariances: Floats, points: Floats) -> int:
    """A round factor that brings tiny ellipses out from under their dots."""
    radius = _RADIUS_95 * np.sqrt(np.percentile(np.linalg.eigvalsh(covariances)[:, 1], 90))
    room = 0.025 * np.ptp(points, axis=0).max()
    return next((zoom for zoom in (100, 50, 20, 10, 5, 3) if zoom * radius <= room), 1)


def draw_grid(axes: Axes, raster: Raster) -> None:
    """At about a pixel for each cell, so that thinning it loses no wall."""
    cells, (left, bottom) = raster.cells, raster.corner
    step = math.ceil(max(cells.shape) / _GRID_PIXELS)
    for axis in (0, 1):
        cells = np.maximum.reduceat(cells, np.arange(0, cells.shape[axis], step), axis=axis)
    height, width = np.multiply(cells.shape, step * raster.resolution).tolist()
    shades = np.where(cells == UNKNOWN, 0.93, np.where(cells == FREE, 1.0, 0.15))
    extent = left, left + width, bottom, bottom + height
    axes.set_facecolor("0.93")
    axes.imshow(shades, "gray", vmin=0, vmax=1, origin="lower", extent=extent, zorder=1)


def _draw_map(axes: Axes, results: Results) -> None:
    style(axes, "Map", *axis_labels(results))
    if results.occupancy:
        draw_grid(axes, results.occupancy)
    path, landmarks = results.smoothed[:, :2], results.landmarks
    axes.plot(*path.T, color=PATH, linewidth=1.1, label="path", zorder=3)
    axes.plot(*path[:1].T, "o", color=INK, markerfacecolor="white", label="start", zorder=5)
    if len(fixes := placed_fixes(results)):
        label = "GPS" if results.datum else "GPS, aligned"
        axes.plot(*fixes.T, ".", color=GPS, markersize=3, label=label, zorder=2)
    if len(landmarks.ids):
        zoom = _magnification(landmarks.covariances, np.vstack([path, landmarks.positions]))
        label = "landmarks, 95% ellipses" + (f" enlarged ×{zoom}" if zoom > 1 else "")
        axes.plot(*landmarks.positions.T, "o", color=TREE, markersize=2.5, label=label, zorder=4)
        outlines = list(ellipses(landmarks.positions, zoom**2 * landmarks.covariances))
        regions = PolyCollection(
            outlines, facecolors=TREE + "14", edgecolors=TREE + "80", linewidths=0.6
        )
        axes.add_collection(regions, autolim=False)
    axes.set_aspect("equal", adjustable="datalim")
    legend(axes, 4)


def _draw_odometry(axes: Axes, results: Results) -> None:
    style(axes, "Drift", *axis_labels(results))
    axes.plot(*results.odometry.T[:2], color=ODOMETRY, linewidth=0.9, label="odometry alone")
    axes.plot(*results.smoothed.T[:2], color=PATH, linewidth=0.9, label="path")
    axes.set_aspect("equal", adjustable="datalim")
    legend(axes, 2)


def _draw_times(axes: Axes, results: Results, step_ms: Mapping[str, float]) -> None:
    style(axes, "Time per step", "step", "ms")
    axes.plot(1000 * results.step_seconds, ".", color=PATH, markersize=2, alpha=0.5)
    for name, dashes in (("median", "-"), ("p99", "--")):
        label = f"{name} {step_ms[name]:.3g} ms"
        axes.axhline(step_ms[name], color=INK, linestyle=dashes, linewidth=0.9, label=label)
    if step_ms["max"] > 0:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
    legend(axes, 2)


def draw_run(path: Path, results: Results, summary: Mapping[str, Any]) -> None:
    figure = Figure(figsize=(15, 9), dpi=110, facecolor="white")
    grid = figure.add_gridspec(
        2, 2, width_ratios=(1.75, 1), height_ratios=(1.5, 1), wspace=0.13, hspace=0.24
    )
    grid.update(left=0.05, right=0.98, bottom=0.065, top=0.86)
    _draw_map(figure.add_subplot(grid[:, 0]), results)
    _draw_odometry(figure.add_subplot(grid[0, 1]), results)
    _draw_times(figure.add_subplot(grid[1, 1]), results, summary["step_ms"])
    length = np.hypot(*np.diff(results.smoothed[:, :2], axis=0).T).sum()
    facts = [
        f"{summary['steps']:,} steps",
        f"{length:,.0f} m",
        f"{summary['landmarks']:,} landmarks",
        f"chi² {summary['chi2']:,.1f}",
        f"{summary['engine_seconds']:.2f} s in the {summary['engine']} engine",
        f"{sum(summary['dropped'].values()):,} readings dropped",
    ]
    save(figure, path, results.title, facts + datum_facts(results.datum), results.warnings)
