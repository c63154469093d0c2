"""report.png of a batch solve: the graph before and after, and the cost on the way."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.batch.parts import is_spatial, positions_of
from loopy_sam_ros.graph.kinds import Variable
from loopy_sam_ros.io.reports.figure_style import GPS, ODOMETRY, PATH, TREE, legend, save, style
from loopy_sam_ros.io.reports.results import Results

_MOST_DRAWN = 100_000
# A graph in space is seen from the side and a little above.
_OBLIQUE = np.array([[0.866, -0.5, 0.0], [0.25, 0.433, 0.866]]).T


def _thinned(rows: Ints) -> Ints:
    return rows[:: 1 + len(rows) // _MOST_DRAWN]


def _draw_graph(
    axes: Axes, title: str, positions: Floats, results: Results, outliers: Ints
) -> None:
    graph = results.solution.graph
    labels = ("oblique view (m)", "") if is_spatial(graph) else ("x (m)", "y (m)")
    style(axes, title, *(("east (m)", "north (m)") if results.datum else labels))
    points = positions @ _OBLIQUE if is_spatial(graph) else positions[:, :2]
    ends, landmarks = graph.ends(), graph.variables(Variable.POINT)
    ends = ends[(ends[:, 1] >= 0) & ~np.isin(ends[:, 1], landmarks)]
    is_step = abs(np.diff(np.searchsorted(np.unique(ends), ends), axis=1))[:, 0] == 1
    layers = (
        ("removed", outliers, GPS + "50"),
        ("loop closures", ends[~is_step], ODOMETRY + "90"),
        ("path", ends[is_step], PATH),
    )
    for label, pairs, color in layers:
        if len(pairs):
            segments = list(points[_thinned(pairs)])
            axes.add_collection(LineCollection(segments, colors=color, linewidths=0.6, label=label))
    if len(landmarks):
        size = 2.5 if len(landmarks) < 2000 else 0.6
        axes.plot(
            *points[_thinned(landmarks)].T, "o", color=TREE, markersize=size, label="landmarks"
        )
    axes.autoscale()
    axes.set_aspect("equal", adjustable="datalim")
    legend(axes, 4)


def draw_batch(path: Path, results: Results, summary: Mapping[str, Any]) -> None:
    story = results.batch
    if story is None:
        raise ValueError("this results is not of a batch solve")
    figure = Figure(figsize=(15, 10), dpi=110, facecolor="white")
    grid = figure.add_gridspec(2, 2, height_ratios=(3.6, 1), wspace=0.13, hspace=0.22)
    grid.update(left=0.05, right=0.98, bottom=0.06, top=0.86)
    after = positions_of(results.solution.graph)
    for column, (title, positions) in enumerate((("Before", story.before), ("After", after))):
        _draw_graph(figure.add_subplot(grid[0, column]), title, positions, results, story.outliers)
    axes = figure.add_subplot(grid[1, :])
    style(axes, "Cost", "iteration", "chi²")
    axes.semilogy(np.maximum(story.costs, 1e-12), ".-", color=PATH, linewidth=1)
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    facts = [
        f"{summary['steps']:,} poses",
        f"{summary['landmarks']:,} landmarks",
        f"chi² {story.costs[0]:,.6g} → {summary['chi2']:,.6g}",
        f"{summary['iterations']} iterations of {summary['engine']}",
        f"{summary['engine_seconds']:.2f} s",
    ]
    save(figure, path, results.title, facts, results.warnings)
