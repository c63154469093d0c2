"""Which parts of a ROS parameter file apply to a node. Imports nothing of ROS."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io.text.settings_file import parameters_by_node


def _matches(pattern: str, node: str) -> bool:
    """`*` stands for one part of a name, and `**` for any number."""
    wildcards = {"*": "/[^/]+", "**": "(/[^/]+)*"}
    parts = [wildcards.get(part, "/" + re.escape(part)) for part in pattern.split("/") if part]
    return re.fullmatch("".join(parts), node) is not None


def parameters_for(path: Path, node: str) -> dict[str, str]:
    """The single values that the file gives the node with this full name, as text."""
    found: dict[str, str] = {}
    for pattern, values in parameters_by_node(path):
        found |= values if _matches(pattern, node) else {}
    return found


def unused_files(arguments: Sequence[str], node: str) -> Iterator[str]:
    """A warning for each --params-file that holds nothing for the node."""
    for flag, name in itertools.pairwise(arguments):
        try:
            sections = parameters_by_node(Path(name)) if flag == "--params-file" else []
        except InputError:  # rcl has taken it, and is the judge of its form
            continue
        patterns = [pattern for pattern, _ in sections]
        if patterns and not any(_matches(pattern, node) for pattern in patterns):
            yield (
                f"{name} is not used: its settings are for {', '.join(patterns[:5])}, and this "
                f"node is {node}; name the node so in the file, or write /**"
            )
