"""Lists what users' programs can depend on, as sets of short lines that are easy to compare."""

import argparse
import ast
import dataclasses
import inspect
import json
from pathlib import Path

import loopy_sam_ros
from loopy_sam_ros.cli import main as cli
from loopy_sam_ros.config import SETTINGS

ROOT = Path(__file__).parents[2]
RELEASED = ROOT / "test" / "released"


def released(part):
    """The lines of every release."""
    releases = [json.loads(path.read_text("utf-8")) for path in RELEASED.glob("*.json")]
    return {line for release in releases for line in release[part]}


def _argument_lines(command, parser):
    positions = [action for action in parser._actions if not action.option_strings]
    for action in parser._actions:
        names = action.option_strings or [f"argument {positions.index(action)}"]
        for name in (f"{command} {name}" for name in names):
            takes = "no value" if action.nargs == 0 else f"a value, by default {action.default}"
            yield f"{name} takes {takes}"
            yield from (f"{name} may be {choice}" for choice in action.choices or ())
    required = [a.option_strings or a.dest for a in parser._actions if a.required]
    yield f"{command} requires {len(required)} arguments"


def commands():
    lines = set()
    for command in cli.COMMANDS:
        top = cli._parser([command])
        (choice,) = (a for a in top._actions if isinstance(a, argparse._SubParsersAction))
        lines |= set(_argument_lines(command, choice.choices[command]))
    return lines | {name for action in top._actions for name in action.option_strings}


def settings():
    lines = set()
    for name, setting in SETTINGS.items():
        lines.add(f"{name} defaults to {setting.default!r}")
        lines |= {f"{name} may be {choice}" for choice in setting.choices}
        lines |= {f"{name} may have {length} numbers" for length in setting.lengths}
        if setting.limits:
            lines.add(f"{name} ranges over {setting.limits}")
    return lines


def launch_arguments():
    """From the source, since no wheel brings `launch`."""
    lines = set()
    for path in ROOT.glob("launch/*.launch.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "arguments":
                for name, default, _ in (entry.elts for entry in node.value.elts):
                    lines.add(f"{path.name} {name.value} defaults to {ast.unparse(default)}")
    return lines


def _parameter_lines(name, function):
    parameters = inspect.signature(function).parameters.values()
    for position, each in enumerate(parameters):
        place = "keyword" if each.kind is each.KEYWORD_ONLY else f"{each.kind.name} {position}"
        default = "" if each.default is each.empty else f" = {each.default!r}"
        yield f"{name} takes {each.name}{default} as {place.lower()}"
    yield f"{name} requires {sum(each.default is each.empty for each in parameters)} arguments"


def python_api():
    lines = set()
    for name in loopy_sam_ros.__all__:
        thing = getattr(loopy_sam_ros, name)
        if not inspect.isclass(thing):
            lines |= set(_parameter_lines(name, thing))
            continue
        lines |= {f"{name} is a {base.__name__}" for base in thing.__mro__}
        if dataclasses.is_dataclass(thing):
            lines |= {f"{name}.{field.name}" for field in dataclasses.fields(thing)}
        for member in vars(thing):
            value = getattr(thing, member, None)
            is_own = inspect.isfunction(value) or inspect.ismethod(value)
            if is_own and (
                member[0] != "_"
                or member in ("__init__", "__getitem__", "__setitem__", "__contains__")
            ):
                lines |= set(_parameter_lines(f"{name}.{member}", value))
            elif member[0] != "_":
                lines.add(f"{name}.{member}")
    return lines


def _keys(prefix, value):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{prefix} {key}"
            yield from _keys(f"{prefix} {key}", inner)


def result_files(label, directory):
    """The files, the columns by position, and the keys."""
    lines = set()
    for path in directory.iterdir():
        name = f"{label}: {path.name}"
        lines.add(name)
        if path.suffix == ".csv":
            header = path.read_text("utf-8").partition("\n")[0].split(",")
            lines |= {f"{name} column {at} is {column}" for at, column in enumerate(header)}
        elif path.suffix == ".tum":
            lines.add(f"{name} has {len(path.read_text('utf-8').splitlines()[0].split())} columns")
        elif path.suffix == ".json":
            lines |= set(_keys(name, json.loads(path.read_text("utf-8")) | {"dropped": {}}))
        elif path.suffix == ".geojson":
            lines |= set(_keys(name, json.loads(path.read_text("utf-8"))["features"][0]))
    return lines
