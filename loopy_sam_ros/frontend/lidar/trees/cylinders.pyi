from loopy_sam_ros.arrays import Floats

def find_cylinders(points: Floats) -> Floats:
    """A point is x, y, its height over breast height, and its ray's level direction or 0, 0.

    A result is x, y, the lean in x and in y, the radius; then how many points are on it, the height
    to which it stands free, and the 5 x 5 information on the first five.
    """
