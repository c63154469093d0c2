from loopy_sam_ros.sparse.triangle import Triangle

class Refactorizer:
    def __init__(self, triangle: Triangle) -> None: ...
    @property
    def rows_refactored(self) -> int: ...
    def reorder_cost(self) -> float:
        """What `reorder` would cost, in the units of `Triangle.work`."""
    def reorder(self) -> None:
        """Reorder the rows used since the last refactorization."""
    def relinearize(self, spared_share: float = ...) -> None:
        """Reorder and relinearize the rows with new factors, and those that sweeps found moved.

        Factors that have `spared_share` of the linearization error between them are left as they
        are, if the part of the graph that they make up has moved as one body.
        """
    def relinearize_from(self, first: int) -> None:
        """Reorder and relinearize the rows in use, and the variables from this one on."""
    def refactor_all(self) -> None:
        """Reorder and relinearize everything."""
    def absorb(self) -> None:
        """Take in the graph's additions and removals by refactoring what they touch."""
