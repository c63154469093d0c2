from loopy_sam_ros.readings import Fix, Scan, Transform

def odometry_fields(
    data: bytes,
) -> tuple[float, float, float, tuple[float, float, float, float], str, str]:
    """The stamp, x, y, the quaternion, the frame and the child frame."""

def scan(data: bytes) -> Scan: ...
def fix(data: bytes) -> Fix: ...
def transforms(data: bytes, static: bool) -> list[Transform]: ...
