from loopy_sam_ros.arrays import Floats

def find_trunks(
    ranges: Floats,
    angle_min: float,
    angle_increment: float,
    range_min: float,
    range_max: float,
    clearance: float,
) -> Floats:
    """One row for each trunk: x, y, distance, diameter, and the index of its central beam."""
