from collections.abc import Sequence

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.geometry.se2 import Pose

def closest(landmarks: Floats, points: Floats, pose: Pose, count: int, radius: float) -> list[int]:
    """The rows of up to `count` landmarks within the radius of a seen point, the closest first."""

def expect(
    landmarks: Floats, joint: Floats, pose: Pose, previous: Sequence[float]
) -> tuple[Floats, Floats]:
    """The landmarks in the pose's frame, and their covariance there.

    `joint` is of the landmarks and an earlier pose, which is at `previous` in this one's frame.
    """

def add_drift(
    covariance: Floats,
    points: Floats,
    sigmas: Floats | Sequence[float],
    scale: float,
    steps: Sequence[int] = ...,
) -> None:
    """Add what the noise of a motion does to points that are seen after it, or after so many."""

def add_blocks(matrix: Floats, blocks: Floats, scale: float = ...) -> None:
    """Add 2 x 2 blocks along the diagonal, from its start."""

def wide_blocks(covariance: Floats, determinant: float) -> list[int]:
    """The points whose own covariance has a greater determinant."""

def bonuses(diameters: Floats, sigmas: Floats, others: Sequence[float], most: float) -> Floats:
    """For each pairing, `most` less the log likelihood that unlike diameters lose, where known."""
