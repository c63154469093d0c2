"""Incremental solvers behind one protocol."""

from loopy_sam_ros.config import Config
from loopy_sam_ros.engines.frozen import FrozenEngine
from loopy_sam_ros.engines.protocol import Engine
from loopy_sam_ros.engines.qr import QrEngine
from loopy_sam_ros.engines.wildfire import WildfireEngine
from loopy_sam_ros.graph.factor_graph import FactorGraph


def make_engine(graph: FactorGraph, config: Config) -> Engine:
    if config.mode == "localization":
        return FrozenEngine(graph)
    return (WildfireEngine if config.engine == "wildfire" else QrEngine)(graph, config)
