from loopy_sam_ros.arrays import Flags, Floats

class VoxelMap:
    """Each row of `points` starts with x, y and z."""

    def __len__(self) -> int: ...
    def insert(self, points: Floats, now: float) -> None: ...
    def forget(self, unsure_before: float, before: float) -> None:
        """Voxels that were last seen so long ago. The first limit is for those with few points."""
    def normal_equations(
        self, points: Floats, centre: Floats, twists: Floats, width: float
    ) -> tuple[Floats, Floats, float]:
        """Of two twists about `centre`, the sensor, which move a point in the shares 1 - s and s,
        where s is its fourth column. Returns the matrix's three 6 x 6 blocks, the right side, and
        how many points fit. `width` is the robust loss's, in metres."""
    def are_upright(self, points: Floats) -> Flags:
        """Whether each is on a wall or a pole."""
    def are_near(self, points: Floats) -> Flags: ...
