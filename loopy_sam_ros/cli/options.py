"""The arguments that `run`, `optimize` and `merge` share."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from loopy_sam_ros.config import Config
from loopy_sam_ros.errors import InputError
from loopy_sam_ros.io.graphs.tags import CONVENTIONS

if TYPE_CHECKING:
    from loopy_sam_ros.io.graphs.graph_file import GraphFile


def add_result_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add("--config", type=Path, metavar="YAML", help="settings, flat or as a ROS parameter file")
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change one setting; may be repeated (see `loopy-sam settings`)",
    )
    add("--no-report", dest="report", action="store_false", help="do not draw report.png")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, metavar="INPUT", help="a bag, a CSV log's folder or a graph file")
    add_result_arguments(parser)
    add(
        "--convention",
        choices=CONVENTIONS,
        default=CONVENTIONS[0],
        help="what the noise in a graph file's EDGE2, EDGE3, ODOMETRY and LANDMARK rows means",
    )
    add("--no-gps", dest="gps", action="store_false", help="ignore GPS fixes")


def open_graph(path: Path, out: Path, convention: str = "auto") -> GraphFile:
    """Read a graph file that results in `out` will not replace. The caller prints its notes."""
    from loopy_sam_ros.io.graphs.reader import read_graph

    if path.resolve() in ((out / name).resolve() for name in ("graph.g2o", "graph.toro")):
        raise InputError(f"{path}: the results would replace it; choose another --out")
    return read_graph(path, convention)


def prepare(args: argparse.Namespace, overrides: Mapping[str, str] | None = None) -> Config:
    """Read the settings, and refuse now what would otherwise fail after the work."""
    from loopy_sam_ros.io.staging import check_writable
    from loopy_sam_ros.io.text.settings_file import load_config

    config = load_config(args.config, args.set).updated(overrides or {})
    check_writable(args.out)
    if args.report and find_spec("matplotlib") is None:
        raise InputError("report.png needs matplotlib; install it or pass --no-report")
    return config
