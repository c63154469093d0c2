from loopy_sam_ros.geometry.rigid import Quaternion, Vector
from loopy_sam_ros.readings import Fix, Scan, Transform

def odometry_fields(data: bytes) -> tuple[float, Vector, Quaternion, tuple[float, ...], str, str]:
    """The stamp, the position, the orientation, the twist, the frame and the child frame."""

def imu_fields(data: bytes) -> tuple[float, Quaternion, float, Vector, Vector, str]:
    """The stamp, the orientation, its first variance, the turn rates, accelerations and frame."""

def scan(data: bytes) -> Scan: ...
def fix(data: bytes) -> Fix: ...
def transforms(data: bytes, static: bool) -> list[Transform]: ...
