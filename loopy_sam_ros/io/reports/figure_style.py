"""The look that the reports share."""

from __future__ import annotations

import warnings
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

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


def _plain(text: str) -> str:
    """A user's text, safe from matplotlib's maths markup and from undecodable file names."""
    return text.encode(errors="replace").decode()[:80].replace("$", r"\$")


def save(figure: Figure, path: Path, title: str, facts: list[str]) -> None:
    figure.text(0.05, 0.95, _plain(title), fontsize=19, fontweight="bold", color=INK)
    figure.text(0.05, 0.915, "   ·   ".join(facts), fontsize=11.5, color=INK)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a title in another script
        figure.savefig(path)
