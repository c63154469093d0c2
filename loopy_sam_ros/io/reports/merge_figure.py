"""report.png of a merge: each map's path in a colour of its own, and what has changed."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from loopy_sam_ros.io.reports.figure_style import INK, TREE, datum_facts, legend, plain, save, style
from loopy_sam_ros.io.reports.results import MergeStory, Results
from loopy_sam_ros.io.reports.run_figure import axis_labels, draw_grid

_COLOURS = "#1f5fbf", "#e8820c", "#8e44ad", "#0fa3b1", "#7a5230", "#d6519b", "#6b7280"
_MARKS = {"gone": ("x", "#d11a1a"), "new": ("P", "#0b9e2d"), "thicker": ("D", "#b8860b")}
_LINES, _NAME_COLUMNS, _JUMP_M = 38, 34, 10.0


def _colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def _draw_map(axes: Axes, results: Results, story: MergeStory) -> None:
    style(axes, "Map", *axis_labels(results))
    if results.occupancy:
        draw_grid(axes, results.occupancy)
    for number, (_, poses) in story.paths.items():
        jumps = 1 + np.flatnonzero(np.hypot(*np.diff(poses[:, :2], axis=0).T) > _JUMP_M)
        line = np.insert(poses[:, :2], jumps, np.nan, axis=0)
        axes.plot(*line.T, color=_colour(number), linewidth=1.1, zorder=4)
    trees = results.landmarks.positions
    size = float(np.clip(80 / np.sqrt(len(trees) + 1), 0.7, 3.5))
    axes.plot(
        *trees.T, "o", color=TREE, markersize=size, markeredgewidth=0, label="landmarks", zorder=3
    )
    for kind, (mark, colour) in _MARKS.items():
        if places := [(each.x, each.y) for each in story.changes if each.kind == kind]:
            label = f"{len(places)} {kind}"
            axes.plot(
                *np.transpose(places), mark, color=colour, markersize=7, label=label, zorder=5
            )
    axes.set_aspect("equal", adjustable="datalim")
    legend(axes, 4)


def _lines(story: MergeStory) -> list[tuple[str, str]]:
    """Each with its colour."""
    lines = []
    for number, name in enumerate(story.names):
        trees, ties = story.shared.get(number, (0, 0))
        how = f"{trees:,} shared, {ties:,} ties" if trees or ties else "by GPS alone"
        how = "not joined" if number in story.left_out else how * (len(story.paths) > 1)
        lines.append((f"{number + 1:>2}  {plain(name[-_NAME_COLUMNS:])}  {how}", _colour(number)))
    lines += [("", INK), (f"{'change':8}{'id':>7}{'x':>9}{'y':>9}  maps    diameter", INK)]
    for each in story.changes[:_LINES]:
        sizes = [f"{d:.2f}" for d in (each.diameter_before, each.diameter_after) if np.isfinite(d)]
        place, maps = f"{each.x:9.1f}{each.y:9.1f}", f"{each.before + 1} → {each.after + 1}"
        text = f"{each.kind:8}{each.id:7}{place}  {maps:8}{' → '.join(sizes)}"
        lines.append((text, _MARKS[each.kind][1]))
    if len(lines) > _LINES:
        lines[_LINES - 1 :] = [("more in changes.csv and summary.json", INK)]
    return lines if story.changes else [*lines[:-1], ("no change was found", INK)]


def draw_merge(path: Path, results: Results, story: MergeStory) -> None:
    figure = Figure(figsize=(15, 9), dpi=110, facecolor="white")
    _draw_map(figure.add_axes((0.05, 0.065, 0.6, 0.795)), results, story)
    for row, (text, colour) in enumerate(_lines(story)):
        figure.text(0.67, 0.85 - 0.021 * row, text, color=colour, family="monospace", fontsize=9)
    facts = [
        f"{len(story.paths)} of {len(story.names)} maps",
        f"{len(results.landmarks.ids):,} landmarks",
        f"{results.statistics['merged']:,} duplicates joined",
        f"{len(story.changes):,} changes",
    ]
    save(figure, path, results.title, facts + datum_facts(results.datum), results.warnings)
