"""`loopy-sam settings [--yaml]`: the reference table and the parameter file."""

from __future__ import annotations

import argparse
import itertools
import json
import sys
import textwrap
from collections.abc import Iterator

from loopy_sam_ros.config import SETTINGS, Setting


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--yaml", action="store_true", help="print a ROS 2 parameter file instead")


def _groups() -> Iterator[tuple[str, Iterator[tuple[str, Setting]]]]:
    return itertools.groupby(SETTINGS.items(), key=lambda entry: entry[1].group)


def _literal(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_literal, value))}]"
    text = json.dumps(value)
    # Without a point, YAML 1.1 reads 1e-05 as text.
    return text.replace("e", ".0e") if isinstance(value, float) and "." not in text else text


def reference_table() -> str:
    """One Markdown table for each group of settings."""
    lines = []
    for title, settings in _groups():
        lines += [f"## {title}", "", "| setting | default | unit | values | meaning |"]
        lines.append("|---|---|---|---|---|")
        for name, setting in settings:
            cells = [f"`{name}`", f"`{_literal(setting.default)}`", setting.unit, setting.allowed]
            cells.append(setting.help.replace("|", r"\|"))
            lines.append(f"| {' | '.join(cells)} |")
        lines.append("")
    return "\n".join(lines)


def parameter_file() -> str:
    """Every default, for any node name and namespace."""
    lines = ["# Every setting at its default. Written by `loopy-sam settings --yaml`.", "/**:"]
    lines.append("  ros__parameters:")
    for title, settings in _groups():
        lines += ["", f"    # --- {title} ---"]
        for name, setting in settings:
            unit = f"{setting.unit}; " if setting.unit else ""
            comment = f"{setting.help} ({unit}{setting.allowed})"
            lines += ["", *(f"    # {line}" for line in textwrap.wrap(comment, 94))]
            disabled = "# " if setting.default == () else ""  # rcl cannot type an empty list
            lines.append(f"    {disabled}{name}: {_literal(setting.default)}")
    return "\n".join(lines) + "\n"


def main(args: argparse.Namespace) -> int:
    text = parameter_file() if args.yaml else reference_table()
    sys.stdout.buffer.write(text.encode())  # UTF-8 whatever the locale, as YAML requires
    return 0
