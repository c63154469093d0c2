from loopy_sam_ros.engines.exact.fire import Fire
from loopy_sam_ros.sparse.triangle import Triangle

def correct(fire: Fire, triangle: Triangle, tolerance: float) -> int:
    """Put the fire out at the triangle's solution. Returns how many variables that took."""
