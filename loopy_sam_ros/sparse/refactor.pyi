from loopy_sam_ros.sparse.triangle import Triangle

class Refactorizer:
    def __init__(self, triangle: Triangle) -> None: ...
    @property
    def rows_refactored(self) -> int: ...
    def reorder_cost(self) -> float:
        """What `reorder` would cost, in the units of `Triangle.work`."""
    def reorder(self) -> None:
        """Reorder the rows used since the last refactorization."""
    def relinearize(self) -> None:
        """Reorder and relinearize the rows with new factors, and those that sweeps found moved."""
    def refactor_all(self) -> None:
        """Reorder and relinearize everything."""
    def absorb(self) -> None:
        """Take in the graph's additions and removals by relinearizing what they touch."""
