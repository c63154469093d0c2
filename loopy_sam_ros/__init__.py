"""Real-time landmark SLAM for robots in parks, orchards and forests.

The public Python interface is what `__all__` names. Everything else may change.
"""

from typing import TYPE_CHECKING, Any

from loopy_sam_ros.errors import InputError

if TYPE_CHECKING:
    from loopy_sam_ros.api.graph import Graph, Result

__version__ = "0.1.0"
__all__ = ["Graph", "InputError", "Result"]


def __getattr__(name: str) -> Any:
    """The solvers load on first use, so that the commands start quickly."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from loopy_sam_ros.api import graph

    return getattr(graph, name)
