from collections.abc import Sequence

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.sparse.supernodal import SupernodalCholesky

def marginals(factor: SupernodalCholesky, variables: Sequence[int], consume: bool = ...) -> Floats:
    """One block for each variable, padded with zeros to the largest. Costs two factorizations.

    With `consume` it works in the factor's own memory, so the next step must factorize again.
    """

def joint_covariance(factor: SupernodalCholesky, variables: Sequence[int]) -> Floats:
    """Of a few variables. It is cheapest for those that were ordered last."""
