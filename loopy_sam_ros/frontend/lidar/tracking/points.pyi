"""Each row starts with x, y and z, which must be finite."""

from loopy_sam_ros.arrays import Floats

def thinned(points: Floats, cell: float) -> Floats:
    """The first row in each cube."""

def lowest(points: Floats, cell: float) -> Floats:
    """The lowest row in each square."""

def deskewed(points: Floats, knots: Floats) -> Floats:
    """The fourth column is the share of the way through two or more evenly spaced poses."""

def heights_at(points: Floats, raster: Floats, corner: Floats, cell: float) -> Floats:
    """Interpolated in a raster of at least 2 x 2, whose first value is at `corner`."""
