from typing import Any

from loopy_sam_ros.arrays import Floats

def cast(
    scene: Any, poles: Floats, starts: Floats, rays: Floats, chances: Floats, reach: float
) -> Floats:
    """The range of each unit ray in a `Scene`, or infinity. `chances` are uniform in 0 to 1.

    A pole is the x, y, z and radius of one cut through it, its lean in x and y, the share of the
    radius that it loses in a metre up, and its height above that cut.
    """
