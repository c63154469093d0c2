"""Real-time landmark SLAM for robots in parks, orchards and forests.

The public Python interface is what `__all__` names, as docs/python.md describes it. Everything else
may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from loopy_sam_ros.errors import InputError

if TYPE_CHECKING:
    from loopy_sam_ros.api.graph import Graph, Result
    from loopy_sam_ros.api.streaming import Recording, Slam
    from loopy_sam_ros.estimates import Landmarks, Step
    from loopy_sam_ros.readings import Detections, Fix, Imu, Odometry, Points, Scan, Transform

__version__ = "0.1.0"
__all__ = [
    "Detections",
    "Fix",
    "Graph",
    "Imu",
    "InputError",
    "Landmarks",
    "Odometry",
    "Points",
    "Recording",
    "Result",
    "Scan",
    "Slam",
    "Step",
    "Transform",
]
_HOMES = ("readings", "estimates", "api.streaming", "api.graph")  # the quickest to load first


def __getattr__(name: str) -> Any:
    """Each name loads on first use, so that the commands start quickly."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    modules = (import_module(f"{__name__}.{home}") for home in _HOMES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))
