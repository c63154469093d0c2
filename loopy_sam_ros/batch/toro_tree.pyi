from loopy_sam_ros.arrays import Floats, Ints

class Tree:
    """A sweep changes its first argument, visiting the constraints in `order`.

    A pull is a constraint's weight times the learning rate. Arrays must be contiguous.
    """

    def __init__(self, parent: Ints, first: Ints, second: Ints) -> None: ...
    def loads(self, weights: Floats) -> Floats:
        """By node, the total weight of the constraints whose paths cross it."""
    def path_sums(self, by_node: Floats) -> Floats:
        """By constraint, the sum of these numbers over its path."""
    def sweep_angles(
        self, turns: Floats, compliance: Floats, measured: Floats, pulls: Floats, order: Ints
    ) -> None:
        """Turns and measurements are columns of angles."""
    def sweep_rotations(
        self, turns: Floats, compliance: Floats, measured: Floats, pulls: Floats, order: Ints
    ) -> None:
        """Turns and measurements are rows of unit quaternions."""
    def sweep_shifts(
        self,
        shifts: Floats,
        compliance: Floats,
        measured: Floats,
        axes: Floats,
        pulls: Floats,
        order: Ints,
    ) -> None:
        """All in the map frame. A constraint has one pull along each column of its axes."""
    def add_down(self, parameters: Floats) -> Floats:
        """Shifts or angles, summed from the roots."""
    def multiply_down(self, turns: Floats) -> Floats:
        """Quaternions, composed from the roots."""
