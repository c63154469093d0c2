"""The engines for graph files, which keep the whole solution up to date at every step."""

from loopy_sam_ros.config import Config
from loopy_sam_ros.engines.exact.protocol import Engine
from loopy_sam_ros.engines.exact.qr import QrEngine
from loopy_sam_ros.engines.exact.wildfire import WildfireEngine
from loopy_sam_ros.graph.factor_graph import FactorGraph


def make_engine(graph: FactorGraph, config: Config) -> Engine:
    return (WildfireEngine if config.engine == "wildfire" else QrEngine)(graph, config)
