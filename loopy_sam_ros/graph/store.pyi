from collections.abc import Sequence

from loopy_sam_ros.arrays import Floats, Ints
from loopy_sam_ros.graph.kinds import Factor, Loss, Variable

class GraphStore:
    rotations_held: bool  # makes every pose's rotation a constant for the batch methods
    @property
    def variable_count(self) -> int: ...
    @property
    def factor_count(self) -> int:
        """How many factors were ever added; a factor's index never changes."""
    def add_variable(self, kind: Variable, value: Sequence[float]) -> int: ...
    def add_factor(
        self,
        kind: Factor,
        first: int,
        second: int,
        measurement: Sequence[float],
        whitener: Sequence[float],
        loss: Loss = ...,
        loss_scale: float = ...,
    ) -> int:
        """`second` is -1 for a unary factor. The whitener is flat, by rows."""
    def remove_factors(self, indices: Sequence[int]) -> None:
        """An engine takes them out at its next update. Other factors keep their indices."""
    def remove_variable(self, index: int) -> None:
        """Leave a variable without factors out of `variables`. Others keep their indices."""
    def hold(self, variables: Sequence[int]) -> None:
        """Make these variables, and no others, constants for the batch methods."""
    def removed_since(self, start: int) -> list[int]:
        """The removed factors in order of removal, without the first `start` of them."""
    def losses(self, factors: Sequence[int]) -> Floats:
        """One row for each factor: its kind of loss, and the scale."""
    def ends(self) -> Ints:
        """One row for each factor that has not been removed: its two variables."""
    def set_loss(self, factors: Sequence[int], loss: Loss, loss_scale: float = ...) -> None: ...
    def value(self, index: int) -> tuple[float, ...]: ...
    def variables(self, kind: Variable) -> Ints: ...
    def linearized(self, index: int) -> tuple[Floats, Floats, Floats]:
        """A factor's whitened residual, and its Jacobians by its first and second variable."""
    def chi2(self, robust: bool = False) -> float:
        """The sum of squared whitened residuals; through the losses if `robust`."""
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
    def _values(self, indices: Ints) -> Floats: ...
    def _set_values(self, indices: Ints, values: Floats) -> None: ...
    def _factors_of_kind(self, kind: Factor, start: int) -> Ints: ...
    def _factor_columns(self, kind: Factor, indices: Ints) -> tuple[Ints, Ints, Floats, Floats]: ...
