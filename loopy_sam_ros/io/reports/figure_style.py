"""The look that the reports share."""

from __future__ import annotations

import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from loopy_sam_ros.geometry.geodesy import LocalFrame

PATH, TREE, GPS, ODOMETRY, INK = "#1f5fbf", "#1b7f4b", "#e8820c", "#8c8c94", "#33363b"


def style(axes: Axes, title: str, x_label: str, y_label: str) -> None:
    axes.set_title(title, loc="left", fontsize=12, fontweight="bold", color=INK)
    axes.set_xlabel(x_label, color=INK)
    axes.set_ylabel(y_label, color=INK)
    axes.grid(color="#ececef", linewidth=0.8)
    axes.set_axisbelow(True)
    axes.tick_params(colors=INK, labelsize=9, length=0, which="both")
    for spine in axes.spines.values():
        spine.set_color("#d4d4d9")


def legend(axes: Axes, columns: int) -> None:
    """Above the plot, where it hides nothing."""
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncol=columns,
        fontsize=9,
        frameon=False,
        borderaxespad=0.1,
        columnspacing=1.2,
        handletextpad=0.4,
    )


def plain(text: str, most: int = 80) -> str:
    """A user's text, safe from matplotlib's maths markup and from undecodable file names."""
    return text.encode(errors="replace").decode()[:most].replace("$", r"\$")


def datum_facts(datum: LocalFrame | None) -> list[str]:
    return [f"datum {datum.latitude:.6f}°, {datum.longitude:.6f}°"] if datum else []


def save(
    figure: Figure, path: Path, title: str, facts: list[str], doubts: Sequence[str] = ()
) -> None:
    figure.text(0.05, 0.95, plain(title), fontsize=19, fontweight="bold", color=INK)
    figure.text(0.05, 0.915, "   ·   ".join(facts), fontsize=11.5, color=INK)
    lines = [line for text in doubts for line in textwrap.wrap(f"Warning: {plain(text, 400)}", 95)]
    if lines:
        box = {"facecolor": "#fff3cd", "edgecolor": "#b45309", "pad": 6}
        figure.text(0.06, 0.845, "\n".join(lines), fontsize=10.5, color=INK, va="top", bbox=box)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a title in another script
        figure.savefig(path)
