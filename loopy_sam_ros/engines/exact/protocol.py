"""What the replay of a graph needs from a solver."""

from collections.abc import Sequence
from typing import Protocol

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.graph.factor_graph import FactorGraph


class Engine(Protocol):
    """Follows one graph: change `graph`, then call `update`."""

    graph: FactorGraph

    def update(self) -> None:
        """Take in additions and removals. New variables start from their values in the graph."""

    def restart(self) -> None:
        """Solve afresh from the graph's values, after they or old factors were rewritten."""

    def value(self, variable: int) -> tuple[float, ...]:
        """The present estimate of one variable."""

    def values(self, variables: Sequence[int]) -> Floats:
        """The present estimate of some variables of one kind."""

    def estimate(self) -> FactorGraph:
        """The graph, holding the present estimate of everything. This does not optimize."""

    def joint_covariance(self, variables: Sequence[int]) -> Floats:
        """The exact dense covariance of a few variables."""

    def marginal(self, variable: int) -> Floats:
        """The covariance of one recent variable, for publishing. Cheap enough for every step."""

    def marginals(self, variables: Sequence[int]) -> Floats:
        """One covariance block for each of these variables of one kind, for publishing."""

    def last_fire(self) -> Floats:
        """The x, y of the variables that the last round of messages visited, if there is any."""

    def statistics(self) -> dict[str, int]:
        """Counts of the work done so far."""
