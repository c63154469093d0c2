from collections.abc import Sequence

WINDOW_DEPTH: int

class Window:
    def statistics(self) -> dict[str, int]: ...
    def last_fire(self) -> Sequence[int]:
        """The slots of the points that sent messages in the last solve."""
