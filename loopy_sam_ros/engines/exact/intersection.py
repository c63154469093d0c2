"""Loopy intersection propagation: a spanning tree's covariances, tightened by the other edges.

What an off-tree edge would tell a variable is correlated, by an unknown amount, with what the
tree tells it. Covariance intersection fuses the two safely, and the gain becomes a prior for a
second pass on the tree. That pass would add up the gains of neighbours, which all come from the
same loop, so the priors are trimmed until no variable is surer than its own fusion allows. The
result is usually, but not always, conservative.
"""

import numpy as np

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.engines.exact.spanning_tree import SpanningTree

TRIMMING_PASSES = 6
_SHARES = np.linspace(0.0, 1.0, 21)


def intersection_gains(beliefs: Floats, offers: Floats) -> tuple[Floats, Floats]:
    """The positive semi-definite part of what intersecting each pair adds to the belief, and the
    factor by which it raises the belief's determinant."""
    roots = np.linalg.cholesky(beliefs)
    whiten = np.linalg.inv(roots)
    ratios, directions = np.linalg.eigh(whiten @ offers @ whiten.transpose(0, 2, 1))
    determinants = (1 + _SHARES[:, None, None] * (ratios - 1)).prod(axis=2)
    gains = (_SHARES[determinants.argmax(axis=0), None] * (ratios - 1)).clip(min=0)
    axes = roots @ directions
    return (axes * gains[:, None]) @ axes.transpose(0, 2, 1), determinants.max(axis=0)


def intersected_information(tree: SpanningTree) -> Floats:
    """Every variable's information, as 3 x 3 blocks."""
    beliefs = tree.propagate()
    receivers, offers = tree.off_tree_messages()
    placed = np.linalg.eigvalsh(beliefs)[receivers, 0] > 0
    receivers, offers = receivers[placed], offers[placed]
    gains, growth = intersection_gains(beliefs[receivers], offers)
    # A variable's offers are correlated with each other too, so it keeps only its best.
    best_first = np.argsort(-growth)
    chosen = best_first[np.unique(receivers[best_first], return_index=True)[1]]
    receivers, gains = receivers[chosen], gains[chosen]
    whiten = np.linalg.inv(np.linalg.cholesky(beliefs[receivers] + gains))
    priors = np.zeros_like(beliefs)
    priors[receivers] = gains
    for _ in range(TRIMMING_PASSES):
        reached = whiten @ tree.propagate(priors)[receivers] @ whiten.transpose(0, 2, 1)
        priors[receivers] /= np.linalg.eigvalsh(reached)[:, -1, None, None].clip(min=1)
    return tree.propagate(priors)
