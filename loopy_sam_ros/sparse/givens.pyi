from loopy_sam_ros.sparse.triangle import Triangle

class Givens:
    def __init__(self, triangle: Triangle) -> None: ...
    def absorb(self) -> None:
        """Rotate the graph's new variables and factors into R."""
