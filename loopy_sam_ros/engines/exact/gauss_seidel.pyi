from loopy_sam_ros.engines.exact.field import Field

def relax(field: Field, sweeps: int, tolerance: float = ...) -> int:
    """Sweep the linearized graph until no step exceeds the tolerance. Returns the sweeps made."""
