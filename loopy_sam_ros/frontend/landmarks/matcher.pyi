from collections.abc import Sequence

from loopy_sam_ros.arrays import Floats
from loopy_sam_ros.engines.bounded.engine import Surroundings
from loopy_sam_ros.frontend.sightings import Sightings
from loopy_sam_ros.geometry.se2 import Pose

UNMATCHED: int
AMBIGUOUS: int
MOTION_TAILS: float

class Expectation:
    """Points in the base frame, with their errors and their diameters."""
    def add_drift(self, sigmas: Sequence[float], scale: float) -> None:
        """Add what the noise of a motion does to points that are seen after it."""
    def covariances(self) -> Floats:
        """Each point's whole covariance."""
    def as_arrays(self) -> tuple[Floats, Floats, Floats]:
        """The points, their own covariances, and that of their groups."""

def expect(
    surroundings: Surroundings, diameters: Sequence[float], pose: Pose, pose_covariance: Floats
) -> Expectation:
    """The surroundings, whose centre is this pose, as seen from there."""

class Matcher:
    """Pairs sightings with expected points, and refuses the pairs that are in doubt."""

    gate: float
    reach: float
    usual_count: float
    def __init__(self, gate_probability: float) -> None: ...
    def note(self, sightings: Sightings) -> None:
        """Learn how far the sensor sees and how much, which says how dense landmarks are."""
    @property
    def log_density(self) -> float:
        """Of sightings of new things, for each square metre. A sensor sees about half a disc."""
    @property
    def vague_determinant(self) -> float:
        """Of the covariance of a landmark that is just vague."""
    def match(
        self,
        sightings: Sightings,
        expected: Expectation,
        usual_matches: int,
        sigmas: Sequence[float],
        slip_scale: float,
    ) -> tuple[list[int], bool]:
        """For each sighting its target, UNMATCHED or AMBIGUOUS; and whether the wheels slipped.

        With under half of the usual matches, it tries again after `add_drift(sigmas, slip_scale)`.
        """
