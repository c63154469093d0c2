from loopy_sam_ros.sparse.triangle import Triangle

class Downdater:
    def __init__(self, triangle: Triangle) -> None: ...
    @property
    def downdates(self) -> int: ...
    def withdraw(self) -> bool:
        """Take the graph's removed factors out of R. If False, some need `Refactorizer.absorb`."""
