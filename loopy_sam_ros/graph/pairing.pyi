from loopy_sam_ros.arrays import Floats, Ints

def pair_points(
    points: Floats, covariance: Floats, bonus: Floats, gate: float, width: int
) -> tuple[Ints, Floats, float]:
    """Pair queries with targets, keeping at most `width` hypotheses.

    `points` holds the queries, then the targets. `bonus[query, target]` is added to a pair's log
    density, and `gate` bounds its squared Mahalanobis distance. Returns each query's target or -1,
    each query's lead over the best hypothesis that says otherwise, and the total gain.
    """
