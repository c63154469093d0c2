from loopy_sam_ros.arrays import Floats

class Keeper:
    def add(self, points: Floats, sensor: Floats, time: float, travel: float) -> None: ...
    def look_through(self, points: Floats, sensor: Floats) -> None:
        """Note the cubes that this sweep's rays pass through."""
    def withdraw(self) -> list[int]:
        """Empty those cubes. Returns the serial numbers of any that were taken."""
    def take(self, even_unsure: bool) -> Floats:
        """The points that have stayed put, and were not taken before. They are numbered from 1."""
    def seen_since(self, travel: float) -> Floats: ...
    def forget(self, unsure_before: float, before: float) -> None:
        """Cubes that were first struck so long ago. The first limit is for those struck briefly."""
