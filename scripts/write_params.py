"""Rewrite config/loopy_sam.yaml and docs/settings.md from config.py. Tests keep them in step."""

import itertools
import textwrap
from pathlib import Path

import yaml

from loopy_sam_ros.cli.commands.settings import reference_table
from loopy_sam_ros.config import SETTINGS

HEAD = """\
# Every setting of the node, at its default. Copy this file, keep the lines that you change, and
# pass it as params_file:=FILE. ROS needs the numbers in a list to be all floats or all integers.
/**:
  ros__parameters:"""
INTRODUCTION = """\
# Settings

Each is a ROS parameter, a key in a [settings file](formats.md#settings-files), and a name for
`--set`. `scripts/write_params.py` writes this page.

"""


def main() -> None:
    lines = [HEAD]
    for group, settings in itertools.groupby(SETTINGS.items(), lambda entry: entry[1].group):
        if group == "Bags":  # the node's topics are chosen by remapping
            continue
        lines.append(f"\n    # --- {group} ---")
        for name, setting in settings:
            comment = setting.help
            comment += f" [{setting.unit}]" if setting.unit else ""
            comment += f" ({setting.allowed})" if setting.choices else ""
            lines += [f"    # {line}" for line in textwrap.wrap(comment, 94)]
            value = yaml.safe_dump([setting.default], default_flow_style=True).strip()[1:-1]
            lines.append(f"    {name}: {value}")
    root = Path(__file__).resolve().parents[1]
    (root / "config" / "loopy_sam.yaml").write_text("\n".join(lines) + "\n", encoding="utf-8")
    (root / "docs" / "settings.md").write_text(INTRODUCTION + reference_table(), encoding="utf-8")


if __name__ == "__main__":
    main()
