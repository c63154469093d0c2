"""A graph with what its file says beyond the factors."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from loopy_sam_ros.arrays import Ints
from loopy_sam_ros.graph.factor_graph import FactorGraph


@dataclass
class GraphFile:
    """A graph whose variables are the poses in order of id, then the landmarks likewise."""

    graph: FactorGraph
    ids: Ints  # the file's id of each variable; a pose and a landmark may share one
    fixed: list[int] = field(default_factory=list)  # the variables that FIX rows name
    # The variables with no vertex row, which start at the identity.
    missing: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    notes: list[str] = field(default_factory=list)  # what was assumed, repaired or skipped
    has_br_rows: bool = False  # then range-bearing factors are written back as such
