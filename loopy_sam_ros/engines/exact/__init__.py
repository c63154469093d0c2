"""The engines for graph files and 3D lidar. They keep the whole solution up to date."""

from dataclasses import replace

from loopy_sam_ros.config import Config
from loopy_sam_ros.engines.exact.protocol import Engine
from loopy_sam_ros.engines.exact.qr import QrEngine
from loopy_sam_ros.engines.exact.wildfire import WildfireEngine
from loopy_sam_ros.graph.factor_graph import FactorGraph


def make_engine(graph: FactorGraph, config: Config, *, is_spatial: bool = False) -> Engine:
    if is_spatial:  # the approximations are for planar graphs
        config = replace(config, covariance="exact")
    return (WildfireEngine if config.engine == "wildfire" else QrEngine)(graph, config)
