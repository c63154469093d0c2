from collections.abc import Iterable, Sequence

from numpy.typing import ArrayLike

from loopy_sam_ros.arrays import Ints
from loopy_sam_ros.frontend.keyframes import Anchor
from loopy_sam_ros.frontend.noise_model import NoiseModel
from loopy_sam_ros.frontend.sightings import Sightings
from loopy_sam_ros.graph.factor_graph import FactorGraph
from loopy_sam_ros.graph.kinds import Loss

TWIN_M: float
DOUBT_ABSENCES: int

class Landmark:
    variable: int
    serial: int  # never given to another
    label: int  # the id that its detections came with, or -1
    first_seen: int  # keyframes, by their variables
    last_seen: int
    absences: int  # checks since it was last seen that found its place empty
    sighting_count: int
    diameter_sums: tuple[float, float]  # of weight times measured diameter, and of weight
    arrived: bool  # its place was empty before it was first seen
    def __init__(
        self, variable: int, serial: int, label: int = ..., diameter_sums: Sequence[float] = ...
    ) -> None: ...
    @property
    def diameter(self) -> float:
        """NaN where unknown."""

class LandmarkMap:
    graph: FactorGraph
    by_variable: dict[int, Landmark]
    by_label: dict[int, Landmark]
    def __init__(self, graph: FactorGraph, noise: NoiseModel, loss: Loss) -> None: ...
    @property
    def created(self) -> int: ...
    def since(self, serial: int) -> list[Landmark]: ...
    def create(self, x: float, y: float, label: int = ...) -> Landmark: ...
    def insert(self, landmark: Landmark) -> None:
        """For one whose variable is in the graph. Serials must rise."""
    def skip_to(self, serial: int) -> None: ...
    def inherit(
        self,
        landmark: Landmark,
        factors: Sequence[int],
        counts: Sequence[int],
        first_seen: int,
        last_seen: int,
    ) -> None:
        """`insert`, for one of a saved map, with its factors and the sightings in each."""
    def add_sightings(
        self, anchor: Anchor, sightings: Sightings, by_row: dict[int, Landmark]
    ) -> None:
        """They reach the graph at `write_folds`."""
    def write_folds(self) -> None: ...
    def sighting_counts(self, factors: ArrayLike) -> Ints: ...
    def remove_sightings(self, landmark: Landmark, factors: list[int]) -> None: ...
    def remove(self, landmark: Landmark) -> None: ...
    def split(self, whole: Landmark, first_factor: int) -> Landmark | None:
        """Move its factors from this one on to a new landmark, unless that is all or none."""
    def merge(self, duplicate: Landmark, kept: Landmark) -> None: ...
    def near(self, x: float, y: float, radius: float) -> list[Landmark]:
        """Every landmark within the radius, and some beyond it."""
    def refile_some(self) -> None: ...
    def refile(self, landmarks: Iterable[Landmark]) -> None: ...
    def is_trusted(self, variable: int) -> bool:
        """Whether it is still in the map, and not found missing."""
    def undoubted(self) -> list[Landmark]: ...
    def ids(self, landmarks: list[Landmark]) -> list[int]:
        """A detection's own id where it had one; the others count on from the highest of those."""
