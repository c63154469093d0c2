"""Settings from a YAML file, flat or as ROS 2 parameters, and from `--set`; and back to YAML."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from loopy_sam_ros.config import SETTINGS, Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io.text.decoding import UNDECODABLE, read_text

if TYPE_CHECKING:
    from yaml import Node

_PARAMETERS = "ros__parameters"
_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")
_MAX_NAMESPACE_DEPTH = 8
_MAX_ENTRIES = 10_000  # aliases can repeat a mapping without bound
MAX_BYTES = 2**18
# Text pasted from a web page has these in its indents and after its colons.
_NO_BREAK_SPACES = re.compile("(?:^|(?<=:))[ \u00a0]+", re.MULTILINE)

_Changes = dict[str, tuple[object, str]]  # name: value, and where it was given


def _where(path: Path, node: Node) -> str:
    return f"{path}, line {node.start_mark.line + 1}"


def _entries(path: Path, node: Node) -> Iterator[tuple[str, Node, str]]:
    """Name, value and place of each entry of a mapping."""
    if node.tag.endswith(":null"):
        return
    if not node.tag.endswith(":map"):
        raise InputError(f"{_where(path, node)}: expected settings; write `name: value` lines")
    names = set()
    for key, value in node.value:
        name = key.value.strip() if isinstance(key.value, str) else "?"
        if name in names:
            raise InputError(f"{_where(path, key)}: {name} is given twice; remove one")
        names.add(name)
        yield name, value, _where(path, key)


def _value(node: Node, name: str, where: str) -> object:
    """Scalars stay text, so that each setting's own type decides: to YAML, 1e-3 is no number."""
    items = node.value if node.tag.endswith(":seq") else [node]
    if not all(isinstance(getattr(item, "value", None), str) for item in items):
        raise InputError(f"{where}: {name} holds nested values; settings are not grouped")
    texts = ["" if item.tag.endswith(":null") else item.value for item in items]
    if UNDECODABLE in "".join(texts):
        raise InputError(f"{where}: {name} is not valid UTF-8; save the file as UTF-8")
    return texts if node.tag.endswith(":seq") else texts[0]


def _sections(
    path: Path, node: Node, counter: Iterator[int], names: tuple[str, ...] = ()
) -> Iterator[tuple[str, Node]]:
    """Each ros__parameters block, with the name of its node."""
    for name, value, where in _entries(path, node):
        if next(counter) > _MAX_ENTRIES:
            raise InputError(f"{path}: names over {_MAX_ENTRIES} nodes; keep only this one's")
        if name == _PARAMETERS:
            yield "/".join(names) or "/**", value
        elif value.tag.endswith(":map") and len(names) < _MAX_NAMESPACE_DEPTH:
            yield from _sections(path, value, counter, (*names, name))
        else:
            raise InputError(f"{where}: {name} is outside {_PARAMETERS}; indent it under that")


def _blocks(path: Path, root: Node) -> list[Node]:
    """The mappings that hold our settings, the most specific last."""
    if not any(
        value.tag.endswith(":map") or name == "/**" for name, value, _ in _entries(path, root)
    ):
        return [root]
    sections = list(_sections(path, root, itertools.count()))
    shared = [block for name, block in sections if name.endswith("*")]
    named = {name: block for name, block in sections if not name.endswith("*")}
    ours = [name for name in named if "loopy" in name.rpartition("/")[2]] or list(named)
    if len(ours) > 1:
        raise InputError(f"{path}: has settings for {', '.join(ours)}; keep one, or use /**")
    return shared + [named[name] for name in ours]


def _compose(path: Path) -> Node | None:
    import yaml

    try:
        text = _NO_BREAK_SPACES.sub(lambda run: " " * len(run[0]), read_text(path, MAX_BYTES))
        root: Node | None = yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"{path}, line {line}: not valid YAML ({error.problem}); "
            "write `name: value` and indent with spaces"
        ) from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{path}: not a YAML file; write `name: value` lines") from None
    return root


def parameters_by_node(path: Path) -> list[tuple[str, dict[str, str]]]:
    """Each node name of a ROS parameter file, with its single values as text."""
    root = _compose(path)
    return [
        (
            node,
            {
                name: each.value
                for name, each, _ in _entries(path, block)
                if isinstance(each.value, str)
            },
        )
        for node, block in ([] if root is None else _sections(path, root, itertools.count()))
    ]


def _read(path: Path) -> _Changes:
    root = _compose(path)
    return {
        name: (_value(value, name, where), where)
        for block in ([] if root is None else _blocks(path, root))
        for name, value, where in _entries(path, block)
        if name.partition(".")[0] not in _ROS_OWN
    }


def setting_lines(found: Mapping[str, tuple[float, float]]) -> list[str]:
    """`name: value` for each, and how sure it is, so that YAML and ROS read the right type."""
    import yaml

    lines = []
    for name, (value, sigma) in found.items():
        number = type(SETTINGS[name].default)(float(f"{value:.5g}"))
        lines.append(
            str(yaml.safe_dump({name: number})).strip()
            + f"  # +/- {2 * sigma:.2g} (95%)" * (sigma > 0)
        )
    return lines


def write_calibration(path: Path, values: Mapping[str, tuple[float, float]]) -> None:
    """A parameter file for any node name and namespace."""
    lines = [
        "# What self-calibration found. Pass it as --config or params_file, or paste its lines.",
        "# The next run in this folder replaces it, so edit a copy.",
        "/**:",
        f"  {_PARAMETERS}:",
        *(f"    {line}" for line in setting_lines(values)),
    ]
    path.write_text("\n".join(lines) + "\n", "utf-8")


def load_config(path: Path | None = None, assignments: Sequence[str] = ()) -> Config:
    """The defaults, changed by a file and then by KEY=VALUE assignments."""
    changes = {} if path is None else _read(path)
    for assignment in assignments:
        name, equals, text = assignment.replace(":=", "=", 1).partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: no value; write --set KEY=VALUE")
        changes[name.strip()] = (text, "--set")
    try:
        return Config().updated({name: value for name, (value, _) in changes.items()})
    except InputError as error:
        # Config says what is wrong; only we know where it was written.
        for name, (_, where) in sorted(changes.items(), key=lambda item: item[0] in SETTINGS):
            if name not in SETTINGS or f"setting {name} " in str(error):
                raise InputError(f"{where}: {error}") from None
        raise
