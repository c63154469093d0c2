from collections.abc import Sequence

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
    def set_loss(self, factors: Sequence[int], loss: Loss, loss_scale: float = ...) -> None: ...
    def value(self, index: int) -> tuple[float, ...]: ...
    def chi2(self, robust: bool = False) -> float:
        """The sum of squared whitened residuals; through the losses if `robust`."""
