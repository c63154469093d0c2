from loopy_sam_ros.arrays import Floats

class Keeper:
    def add(self, points: Floats, sensor: Floats, time: float, travel: float) -> None: ...
    def take(self, even_unsure: bool) -> Floats:
        """The points that have stayed put, and have not been taken before."""
    def seen_since(self, travel: float) -> Floats: ...
    def forget(self, unsure_before: float, before: float) -> None:
        """Cubes that were first struck so long ago. The first limit is for those struck briefly."""
