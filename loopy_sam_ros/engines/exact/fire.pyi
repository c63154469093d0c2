from loopy_sam_ros.engines.exact.field import Field

class Fire:
    met_forgotten: bool  # a fire has come to a factor that has no messages any more
    def __init__(self, field: Field, threshold: float, damping: float) -> None: ...
    @property
    def messages(self) -> int: ...
    @property
    def runaways(self) -> int:
        """How many messages and means were refused because they had diverged."""
    @property
    def is_burning(self) -> bool: ...
    @property
    def moved_count(self) -> int:
        """How many variables are due for relinearization."""
    @property
    def last_burnt(self) -> list[int]: ...
    def withdraw(self) -> bool:
        """Take back the messages of the graph's removed factors. True if there were any."""
    def admit(self) -> tuple[bool, bool]:
        """Send the first messages of the graph's new factors.

        Returns whether one of them closes a loop, and whether one is a prior, such as a GPS fix.
        """
    def forget(self, kept: int) -> None:
        """Now and then, free the messages of all but this many of the newest factors."""
    def burn(self, budget: int) -> None:
        """Pass messages until the fire is out or the budget is spent."""
    def relinearize(self) -> None:
        """Move the linearization points of the variables that are due."""
