"""The tags that start a graph file's rows. It imports no numpy, so that `--help` stays quick."""

from __future__ import annotations

from dataclasses import dataclass

from loopy_sam_ros.graph.kinds import ENDS, Factor, Variable

# "auto", then the programs whose reading of an edge's noise can be asked for.
CONVENTIONS = ("auto", "g2o", "toro", "isam", "gtsam")
# A first line like this, with a convention's name after it, settles what "auto" would guess.
CONVENTION_COMMENT = "# convention: "
FIX, EQUIV, BEARING_RANGE = "FIX", "EQUIV", "BR"


@dataclass(frozen=True)
class RowFormat:
    """A tag is followed by ids, `size` values, and for an edge the numbers of its noise."""

    variables: tuple[Variable, ...]  # what each id names
    size: int
    factor: Factor | None = None
    noise_count: int = 0
    noise_is_optional: bool = False

    @property
    def widths(self) -> tuple[int, ...]:
        """How many numbers a row may have, the usual count first."""
        bare = len(self.variables) + self.size
        return (bare + self.noise_count, bare)[: 1 + self.noise_is_optional]


def _edge(factor: Factor, size: int, noise_count: int, *, optional: bool = False) -> RowFormat:
    ends = tuple(end for end in ENDS[factor] if end is not None)
    return RowFormat(ends, size, factor, noise_count, optional)


G2O_FORMATS = {
    "VERTEX_SE2": RowFormat((Variable.POSE,), 3),
    "VERTEX_XY": RowFormat((Variable.POINT,), 2),
    "VERTEX_SE3:QUAT": RowFormat((Variable.POSE_3D,), 7),
    "EDGE_SE2": _edge(Factor.BETWEEN, 3, 6),
    "EDGE_SE2_XY": _edge(Factor.XY, 2, 3),
    "EDGE_SE3:QUAT": _edge(Factor.BETWEEN_3D, 7, 21),
}
ROW_FORMATS = {
    **G2O_FORMATS,
    "VERTEX": RowFormat((Variable.POSE,), 3),
    "VERTEX2": RowFormat((Variable.POSE,), 3),
    "VERTEX3": RowFormat((Variable.POSE_3D,), 6),
    "EDGE": _edge(Factor.BETWEEN, 3, 6, optional=True),
    "EDGE2": _edge(Factor.BETWEEN, 3, 6, optional=True),
    "EDGE3": _edge(Factor.BETWEEN_3D, 6, 21, optional=True),
    "ODOMETRY": _edge(Factor.BETWEEN, 3, 6),
    "LANDMARK": _edge(Factor.XY, 2, 3),
    "LANDMARK2": _edge(Factor.XY, 2, 3),
    BEARING_RANGE: _edge(Factor.RANGE_BEARING, 2, 2),
}
