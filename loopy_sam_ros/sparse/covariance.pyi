from collections.abc import Sequence

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.sparse.triangle import Triangle

def joint_covariance(triangle: Triangle, variables: Sequence[int]) -> Floats:
    """The dense covariance of a few variables. Cheap for those eliminated last."""

class SparseInverse:
    def __init__(self, triangle: Triangle) -> None: ...
    def marginals(self, variables: Sequence[int]) -> Floats:
        """One covariance block for each of these variables, which are of one kind."""
