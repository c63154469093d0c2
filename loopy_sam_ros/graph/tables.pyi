from collections.abc import Sequence

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.graph.kinds import Factor, Loss, Variable
from loopy_sam_ros.graph.store import GraphStore

class GraphTables(GraphStore):
    def values(self, indices: Ints | Sequence[int]) -> Floats:
        """One row for each of these variables, which are of one kind. None gives shape (0, 2)."""
    def losses(self, factors: Sequence[int]) -> Floats:
        """One row for each factor: its kind of loss, and the scale."""
    def catch_up(self, source: GraphStore) -> None:
        """Become equal to a graph that this is an earlier copy of, but for rewritten factors."""
    def ends(self) -> Ints:
        """One row for each factor that has not been removed: its two variables."""
    def variables(self, kind: Variable) -> Ints: ...
    def linearized(self, index: int) -> tuple[Floats, Floats, Floats]:
        """A factor's whitened residual, and its Jacobians by its first and second variable."""
    def _add_variables(self, kind: Variable, values: Floats) -> None: ...
    def _add_factors(
        self,
        kind: Factor,
        first: Ints,
        second: Ints,
        measurements: Floats,
        whiteners: Floats,
        loss: Loss,
        loss_scale: float,
    ) -> None: ...
    def _rewrite_factors(
        self, indices: Ints, measurements: Floats, whiteners: Floats, loss_scale: float
    ) -> None: ...
    def _squared_residuals(self, indices: Ints) -> Floats: ...
    def _set_values(self, indices: Ints, values: Floats) -> None: ...
    def _factors_of_kind(self, kind: Factor, start: int) -> Ints: ...
    def _factor_columns(self, kind: Factor, indices: Ints) -> tuple[Ints, Ints, Floats, Floats]: ...
